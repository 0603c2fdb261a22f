-- Routers for sensitive traffic: the hosts with the highest `trust`. Use with --routers most_trusted.
-- Put it in every certificate (selectcast issue --attr trust=9), or a host can claim any value.
SELECT FIRST(3, path) AS most_trusted WHERE trust > 0 ORDER BY trust DESC
