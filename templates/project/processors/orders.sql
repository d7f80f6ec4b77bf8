-- The input: JSON records on the topic `orders`. Their event time is `placed_at`.
CREATE STREAM orders (
  id BIGINT,
  placed_at TIMESTAMP(3),
  customer VARCHAR,
  product VARCHAR,
  amount DECIMAL(10, 2)
) WITH ('value.format' = 'json', 'timestamp' = 'placed_at');

-- One final row per product and minute, written when that minute's window closes.
CREATE STREAM sales_per_minute AS
SELECT window_start, product, COUNT(*) AS orders, SUM(amount) AS revenue
FROM TUMBLE(orders, SIZE 1 MINUTE)
GROUP BY window_start, window_end, product;

-- One row per customer, kept up to date.
CREATE MATERIALIZED VIEW customer_totals AS
SELECT customer, COUNT(*) AS orders, SUM(amount) AS spent
FROM orders
GROUP BY customer;
