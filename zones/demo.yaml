# The demo's fleet: twelve hosts in three regions.
# Only /eu/ams and /us/nyc have a database, so a message for role = 'db' never enters the other zones.
hosts:
  /eu/ams/web{1..3}: { role: web, disks: [ssd] }
  /eu/ams/db1: { role: db, disks: [ssd, hdd] }
  /eu/fra/web{1..2}: { role: web, disks: [ssd] }
  /us/nyc/web{1..2}: { role: web, disks: [ssd] }
  /us/nyc/db1: { role: db, disks: [nvme, hdd] }
  /us/sfo/cache1: { role: cache, disks: [nvme] }
  /ap/sin/web{1..2}: { role: web, disks: [ssd] }
