# Needs POSTGRES_PASSWORD and REDIS_PASSWORD, of letters and digits. See docs/deployment.md.
name: flexclear

x-flexclear: &flexclear
  image: flexclear
  pull_policy: never
  init: true
  restart: unless-stopped
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  environment: &settings
    FLEXCLEAR_DATABASE_URL: postgresql://flexclear@postgres:5432/flexclear
    PGPASSWORD: ${POSTGRES_PASSWORD:?set POSTGRES_PASSWORD}
    FLEXCLEAR_BROKER_URL: redis://:${REDIS_PASSWORD:?set REDIS_PASSWORD}@redis:6379/0
    FLEXCLEAR_API_URL: http://nginx:8080
    FLEXCLEAR_UFTP_SIGNING_KEYS: ${FLEXCLEAR_UFTP_SIGNING_KEYS:-}
    FLEXCLEAR_LEASE_SECONDS: ${FLEXCLEAR_LEASE_SECONDS:-30}
  depends_on:
    migrate: {condition: service_completed_successfully}
    redis: {condition: service_healthy}

x-api: &api
  <<: *flexclear
  expose: ["8000"]
  stop_grace_period: 30s
  healthcheck: &ready
    test: [CMD, python, -c, "import urllib.request as u; u.urlopen('http://127.0.0.1:8000/ready')"]
    interval: 10s
    timeout: 8s
    start_period: 60s

x-worker: &worker
  <<: *flexclear
  environment:
    <<: *settings
    FLEXCLEAR_WORKER_PROCESSES: "1"
  # A job that takes longer is run again by another worker.
  stop_grace_period: 10m
  healthcheck:
    test: [CMD-SHELL, "find /tmp/pulse -mmin -1 | grep -q ."]
    interval: 20s
    start_period: 120s

services:
  postgres:
    image: postgres:17
    command: [postgres, -p, "5432", -c, max_connections=300]
    environment:
      POSTGRES_USER: flexclear
      POSTGRES_DB: flexclear
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?set POSTGRES_PASSWORD}
    expose: ["5432"]
    volumes: ["database:/var/lib/postgresql/data"]
    shm_size: 256m
    restart: unless-stopped
    stop_signal: SIGINT
    healthcheck:
      # Over TCP, since the image's first start answers on its socket before it is done.
      test: [CMD, pg_isready, -h, 127.0.0.1, -p, "5432", -U, flexclear]
      interval: 5s
      start_period: 60s

  redis:
    image: redis:7
    command:
      [redis-server, --bind, 0.0.0.0, --port, "6379", --save, "", --requirepass, "${REDIS_PASSWORD:?set REDIS_PASSWORD}"]
    environment:
      REDISCLI_AUTH: ${REDIS_PASSWORD:?set REDIS_PASSWORD}
    expose: ["6379"]
    restart: unless-stopped
    healthcheck:
      test: [CMD-SHELL, "redis-cli -p 6379 ping | grep -q PONG"]
      interval: 5s

  migrate:
    <<: *flexclear
    build: {context: ., dockerfile: infra/Dockerfile}
    command: [flexclear, migrate]
    restart: "no"
    depends_on:
      postgres: {condition: service_healthy}

  registry:
    <<: *api
    command: [flexclear, api, registry, --host, 0.0.0.0, --port, "8000"]
  flex:
    <<: *api
    command: [flexclear, api, flex, --host, 0.0.0.0, --port, "8000"]
  drx:
    <<: *api
    command: [flexclear, api, drx, --host, 0.0.0.0, --port, "8000"]
  coupling:
    <<: *api
    command: [flexclear, api, coupling, --host, 0.0.0.0, --port, "8000"]
  iso:
    <<: *api
    command: [flexclear, api, iso, --host, 0.0.0.0, --port, "8000"]
  scenarios:
    <<: *api
    command: [flexclear, api, scenarios, --host, 0.0.0.0, --port, "8000"]

  dashboard:
    <<: *api
    command: [flexclear, api, dashboard, --host, 0.0.0.0, --port, "8000"]
    environment:
      FLEXCLEAR_API_URL: http://nginx:8080
    healthcheck:
      # It is ready only once nginx is, which waits for it.
      <<: *ready
      test: [CMD, python, -c, "import urllib.request as u; u.urlopen('http://127.0.0.1:8000/health')"]

  worker:
    <<: *worker
    command: [flexclear, worker, --queue, general, --pulse, /tmp/pulse]
    deploy: {replicas: 2}

  real-time-worker:
    <<: *worker
    command: [flexclear, worker, --queue, real-time, --queue, messages, --pulse, /tmp/pulse]

  nginx:
    image: nginx:stable
    user: nginx
    command: [nginx, -p, /tmp/, -e, stderr, -c, /etc/flexclear/nginx.conf]
    volumes: ["./infra/nginx:/etc/flexclear:ro"]
    expose: ["8080"]
    ports: ["${FLEXCLEAR_LISTEN:-127.0.0.1:8000}:8080"]
    restart: unless-stopped
    stop_signal: SIGQUIT
    stop_grace_period: 30s
    healthcheck:
      test: [CMD, curl, --fail, --silent, "http://127.0.0.1:8080/health"]
      interval: 10s
    # nginx looks the names up when it starts.
    depends_on:
      registry: &behind {condition: service_healthy, restart: true}
      flex: *behind
      drx: *behind
      coupling: *behind
      iso: *behind
      scenarios: *behind
      dashboard: *behind

volumes:
  database:
