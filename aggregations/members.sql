-- How many live hosts each zone has.
SELECT COUNT(*) AS nmembers
