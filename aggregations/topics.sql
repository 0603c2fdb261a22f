-- A Bloom filter of the topics that someone in the zone subscribes to.
SELECT BLOOM_UNION(topics) AS topics FROM children
