-- Routers for heavy traffic: the hosts with the least load for each core. Use with --routers least_loaded.
SELECT FIRST(3, path) AS least_loaded ORDER BY load / cpus
