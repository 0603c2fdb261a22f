-- The hosts that gossip with the zone's siblings.
SELECT FIRST(3, path) AS contacts ORDER BY uptime DESC
