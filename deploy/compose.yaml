# Mosquitto, PostgreSQL and the server, on a folder made by `fleetform init`. See docs/deploy.md.
name: fleetform

services:
  mosquitto:
    image: eclipse-mosquitto:2
    user: ${OWNER:?set OWNER to the uid:gid that owns the folder}
    command: [mosquitto, -c, "${SITE:?set SITE to the folder's absolute path}/mosquitto.conf"]
    volumes:
      - ${SITE}/mosquitto.conf:${SITE}/mosquitto.conf:ro
      - ${SITE}/_broker:${SITE}/_broker:ro
    ports: ["8883:8883"]
    restart: unless-stopped

  postgres:
    image: postgres:16
    environment:
      POSTGRES_USER: fleetform
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?set POSTGRES_PASSWORD to letters and digits}
    volumes: [database:/var/lib/postgresql/data]
    healthcheck:
      test: [CMD, pg_isready, --host, 127.0.0.1, --username, fleetform]
      interval: 5s
    restart: unless-stopped

  server:
    build: {context: .., dockerfile: deploy/Dockerfile}
    user: ${OWNER}
    command:
      - server
      - run
      - /site/server.toml
      - --set=broker.host=mosquitto
      - --set=database={env="DATABASE_URL"}
      - --set=http.host=0.0.0.0
      - --set=http.port=8080
    environment:
      DATABASE_URL: postgresql://fleetform:${POSTGRES_PASSWORD}@postgres/fleetform
    volumes:
      - ${SITE}/server.toml:/site/server.toml:ro
      - ${SITE}/_server:/site/_server:ro
    ports: ["127.0.0.1:8080:8080"]
    read_only: true
    tmpfs: [/tmp]
    cap_drop: [ALL]
    depends_on:
      mosquitto: {condition: service_started}
      postgres: {condition: service_healthy}
    restart: unless-stopped

volumes:
  database:
