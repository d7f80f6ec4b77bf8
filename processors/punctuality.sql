-- One final row per airport and day. A flight counts as late from 15 minutes on.
CREATE STREAM airport_days AS
SELECT
  window_start AS day,
  origin,
  COUNT(*) AS flights,
  COUNT(*) FILTER (WHERE delay >= 15) AS late,
  SUM(delay) AS delay,
  MAX(delay) AS worst
FROM TUMBLE(flights, SIZE 1 DAY)
GROUP BY window_start, window_end, origin;

-- The whole country per day, from the processor above.
CREATE STREAM network_days AS
SELECT
  CAST(window_start AS DATE) AS day,
  COUNT(*) AS airports,
  SUM(flights) AS flights,
  100 * SUM(late) / SUM(flights) AS percent_late,
  MAX(worst) AS worst_delay
FROM TUMBLE(airport_days, SIZE 1 DAY)
GROUP BY window_start, window_end;

-- Each airport's last seven days, updated daily and kept for thirty days of event time.
CREATE MATERIALIZED VIEW airport_weeks
WITH ('retention.millis' = 2592000000, 'retention.clock' = 'event') AS
SELECT
  window_end AS week_ending,
  origin,
  COUNT(*) AS flights,
  COUNT(DISTINCT destination) AS destinations,
  ROUND(AVG(delay), 1) AS mean_delay
FROM HOP(flights, SIZE 7 DAYS, ADVANCE BY 1 DAY)
GROUP BY window_start, window_end, origin
HAVING COUNT(*) >= 20;
