-- The IP multicast groups that every host of the zone hears.
SELECT CASE WHEN COUNT(multicast) = COUNT(*) THEN INTERSECTION(multicast) END AS multicast
