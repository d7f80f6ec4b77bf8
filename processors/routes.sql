-- Running totals per route, ready for lookups.
CREATE MATERIALIZED VIEW routes AS
SELECT origin, destination, COUNT(*) AS flights, ROUND(AVG(delay), 1) AS mean_delay
FROM flights
GROUP BY origin, destination;
