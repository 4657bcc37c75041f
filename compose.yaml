# A market on PostgreSQL. docs/deployment.md covers the first start, TLS, backups and upgrades.
name: gainmarket

services:
  market:
    build: .
    # PGPASSWORD, and any GAINMARKET_* settings.
    env_file: .env
    environment:
      GAINMARKET_DATABASE_URL: postgresql://gainmarket@database/gainmarket
      # Only because the port below admits this machine alone.
      GAINMARKET_ALLOW_PLAINTEXT: "true"
    ports:
      - "127.0.0.1:50051:50051"
    volumes:
      - data:/data
    depends_on:
      database:
        condition: service_healthy
    init: true
    restart: unless-stopped
    # Longer than drain_seconds and the 15 seconds that may follow.
    stop_grace_period: 45s

  database:
    image: postgres:18
    environment:
      POSTGRES_USER: gainmarket
      POSTGRES_DB: gainmarket
      POSTGRES_PASSWORD: ${PGPASSWORD:?Put a password in the file .env, as PGPASSWORD=...}
    volumes:
      - database:/var/lib/postgresql
    healthcheck:
      # Over TCP, since while it first sets up, PostgreSQL answers on its socket alone.
      test: pg_isready --host 127.0.0.1 --username gainmarket
      interval: 5s
      start_period: 1m
    restart: unless-stopped

volumes:
  data:
  database:
