-- A condition that holds for every message that some content subscription in the zone takes.
SELECT SIMPLIFY(FOLD(interest, or)) AS interest
