# Weir's settings file. The variables are the keys of the Secret weir-secrets.
kafka:
  brokers: [kafka.example.com:9093]
  tls: true
  sasl:
    mechanism: scram-sha-512
    username: weir
    password: { env: KAFKA_PASSWORD }
redis:
  url: rediss://redis.example.com:6380
  password: { env: REDIS_PASSWORD }
