-- US domestic flights from the Bureau of Transportation Statistics, by way of vega-datasets.
-- `npm start` replays them into this topic. `delay` is in minutes and `distance` in miles.
CREATE STREAM flights (
  date TIMESTAMP(3),
  delay INTEGER,
  distance INTEGER,
  origin VARCHAR,
  destination VARCHAR
) WITH (
  'value.format' = 'json',
  'timestamp' = 'date',
  'topic.partitions' = 2,
  'source.allow.latency.millis' = 600000
);

-- Flights that were over two hours late, keyed by airport for whoever consumes them.
CREATE STREAM long_delays AS
SELECT date, origin, origin || '-' || destination AS route, delay
FROM flights
WHERE delay > 120
PARTITION BY origin;
