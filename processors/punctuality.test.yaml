- name: a day's figures come out when the day is over
  steps:
    - input: flights
      rows:
        - { date: '2001-01-01 08:00', origin: ORD, delay: 14 }
        - { date: '2001-01-01 09:00', origin: ORD, delay: 15 }
        - { date: '2001-01-01 10:00', origin: LAX, delay: -4 }
    - expect: airport_days
      rows: []
    - advance: '2001-01-02 00:00'
    - expect: airport_days
      rows:
        - { origin: ORD, flights: 2, late: 1, delay: 29, worst: 15 }
        - { origin: LAX, flights: 1, late: 0, delay: -4, worst: -4 }
    - expect: network_days
      rows:
        - { day: '2001-01-01', airports: 2, flights: 3, percent_late: 33, worst_delay: 15 }

- name: a flight counts for ten minutes after its day, and is then late
  steps:
    - input: flights
      rows:
        - { date: '2001-01-02 00:09', origin: LAX, delay: 0 }
        - { date: '2001-01-01 23:58', origin: ORD, delay: 1 }
        - { date: '2001-01-02 00:10', origin: LAX, delay: 0 }
        - { date: '2001-01-01 23:59', origin: ORD, delay: 2 }
    - expect: airport_days
      rows:
        - { origin: ORD, flights: 1, delay: 1 }
    - expect: sys.rejects
      rows:
        - { processor: airport_days, reason: late, source_offset: 3 }
