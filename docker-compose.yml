# Set DMP_URL, POSTGRES_PASSWORD and REDIS_PASSWORD in .env, and put a TLS proxy in front of web.
# The passwords go into URLs, so make them with: openssl rand -hex 24
x-app: &app
  build: .
  restart: unless-stopped
  init: true
  stop_grace_period: 30s
  environment:
    DMP_URL: ${DMP_URL:?set it to the https address}
    DATABASE_URL: postgresql://dmp:${POSTGRES_PASSWORD:?set it}@postgres/dmp
    REDIS_URL: redis://:${REDIS_PASSWORD:?set it}@redis:6379/0
    # A proxy on the host reaches web from the gateway of Docker's network.
    DMP_PROXIES: ${DMP_PROXIES:-172.16.0.0/12}
    # These are passed on only if they are set.
    EMAIL_URL:
    DMP_MAIL_FROM:
    DMP_TIME_ZONE:
    DMP_LOG_LEVEL:
    DMP_LONG_JOBS:
    DMP_WEBHOOK_NETWORKS:
    DMP_WEBHOOK_CA_FILE:
    DMP_REQUESTS_PER_MINUTE:
    OIDC_RP_CLIENT_ID:
    OIDC_RP_CLIENT_SECRET:
    OIDC_OP_AUTHORIZATION_ENDPOINT:
    OIDC_OP_TOKEN_ENDPOINT:
    OIDC_OP_USER_ENDPOINT:
    OIDC_OP_JWKS_ENDPOINT:
    OIDC_OP_ISSUER:
    OIDC_RP_AUTH_METHOD:
    OIDC_TRUSTED_EMAIL_DOMAINS:
    DMP_STAFF_MAIL_DOMAINS:
  volumes:
    - keys:/data

x-beside-web: &beside-web
  <<: *app
  depends_on:
    web: { condition: service_healthy }
  healthcheck:
    test: ["CMD", "python", "-c", "import os, redis; redis.from_url(os.environ['REDIS_URL']).ping()"]
    interval: 15s

services:
  web:
    <<: *app
    command: ["dmp", "serve", "--host", "0.0.0.0", "--port", "8000", "--workers", "2"]
    ports:
      - "127.0.0.1:8000:8000"
    depends_on:
      postgres: { condition: service_healthy }
      redis: { condition: service_healthy }
    healthcheck:
      test: ["CMD", "python", "-c", "import urllib.request as r; r.urlopen('http://127.0.0.1:8000/ready/')"]
      interval: 10s
      start_period: 60s

  worker:
    <<: *beside-web
    command: ["dmp", "worker"]

  scheduler:
    <<: *beside-web
    command: ["dmp", "scheduler"]

  postgres:
    image: postgres:15
    # Parallel queries need more shared memory than Docker's 64 MB.
    shm_size: 1gb
    # Each web process may open 32.
    command: ["postgres", "-c", "max_connections=200"]
    restart: unless-stopped
    environment:
      POSTGRES_USER: dmp
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?set it}
    volumes:
      - postgres:/var/lib/postgresql/data
    healthcheck:
      test: ["CMD", "pg_isready", "-h", "127.0.0.1", "-U", "dmp"]
      interval: 5s

  redis:
    image: redis:7
    restart: unless-stopped
    command: ["redis-server", "--appendonly", "yes", "--requirepass", "${REDIS_PASSWORD:?set it}"]
    environment:
      REDISCLI_AUTH: ${REDIS_PASSWORD:?set it}
    volumes:
      - redis:/data
    healthcheck:
      test: ["CMD", "redis-cli", "ping"]
      interval: 5s

volumes:
  keys:
  postgres:
  redis:
