- name: each route has its own running totals
  steps:
    - input: flights
      rows:
        - { origin: LAX, destination: LAS, delay: 10 }
        - { origin: LAS, destination: LAX, delay: 3 }
        - { origin: LAX, destination: LAS, delay: 15 }
    - expect: SELECT origin, flights, mean_delay FROM routes ORDER BY flights DESC
      rows:
        - { origin: LAX, flights: 2, mean_delay: 12.5 }
        - { origin: LAS, flights: 1, mean_delay: 3 }
