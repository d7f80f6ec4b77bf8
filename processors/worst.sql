-- Each day's three longest delays, beside how the whole airport did that day.
CREATE STREAM worst_flights AS
WITH worst AS (
  SELECT window_start AS day, origin, destination, distance, delay
  FROM TUMBLE(flights, SIZE 1 DAY)
  QUALIFY ROW_NUMBER() OVER (PARTITION BY window_start ORDER BY delay DESC) <= 3
)
SELECT day, origin, destination, haul(distance) AS haul, worst.delay, flights, late
FROM worst JOIN airport_days USING (day, origin);
