-- The hosts that keep logged messages for the zone, best first. Only an agent with a folder has `log_server`.
SELECT
  FIRST(3, path) AS log_servers,
  FIRST(3, path) FILTER (WHERE log_server) AS dedicated_log_servers
WHERE log_server IS NOT NULL
ORDER BY log_server DESC, address IS NULL, uptime DESC
