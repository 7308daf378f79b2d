# Set DMP_URL, POSTGRES_PASSWORD and REDIS_PASSWORD in .env, and put a TLS proxy in front of web.
x-app: &app
  build: .
  restart: unless-stopped
  environment:
    DMP_URL: ${DMP_URL:?set it to the https address}
    DATABASE_URL: postgresql://dmp:${POSTGRES_PASSWORD:?set it}@postgres/dmp
    REDIS_URL: redis://:${REDIS_PASSWORD:?set it}@redis:6379/0
    EMAIL_URL: ${EMAIL_URL:-}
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
    command: ["dmp", "serve", "--host", "0.0.0.0", "--port", "8000"]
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
    restart: unless-stopped
    environment:
      POSTGRES_USER: dmp
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?set it}
    volumes:
      - postgres:/var/lib/postgresql/data
    healthcheck:
      test: ["CMD", "pg_isready", "-U", "dmp"]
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
