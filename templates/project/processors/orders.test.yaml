# `weir test` runs these, and `weir test --update` fills in the rows that a step expects.
- name: a minute's sales come out when that minute is over
  steps:
    - input: orders
      rows:
        - { placed_at: '2025-03-09 10:00:05', product: tea, amount: 4.50 }
        - { placed_at: '2025-03-09 10:00:40', product: tea, amount: 3.25 }
    - expect: sales_per_minute
      rows: []
    - advance: '2025-03-09 10:01:00'
    - expect: sales_per_minute
      rows:
        - { window_start: '2025-03-09 10:00:00', product: tea, orders: 2, revenue: 7.75 }

- name: a customer's total follows each order
  steps:
    - input: orders
      rows:
        - { customer: ana, amount: 10 }
        - { customer: ana, amount: 2.50 }
        - { customer: ana, amount: plenty }
    - expect: customer_totals
      rows:
        - { customer: ana, orders: 2, spent: 12.50 }
    - expect: sys.rejects
      rows:
        - { reason: unreadable }
