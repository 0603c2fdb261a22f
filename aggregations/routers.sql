-- The hosts that forward messages into the zone, best first. One that has been up long is likely to stay up.
SELECT FIRST(3, path) AS routers WHERE address IS NOT NULL ORDER BY uptime DESC
