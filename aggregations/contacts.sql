-- The hosts that gossip with the zone's siblings. An outbound-only host has no address.
SELECT FIRST(3, path) AS contacts WHERE address IS NOT NULL ORDER BY uptime DESC
