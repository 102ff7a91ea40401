# Two nodes behind nginx, on Postgres and Redis. See docs/deployment.md.
#
#   scripts/make-env && docker compose up --build --wait
name: tidings

x-service: &service
  restart: unless-stopped
  logging:
    driver: local

x-open-files: &open-files
  nofile:
    soft: 65536
    hard: 65536

x-check: &check
  interval: 5s
  timeout: 3s
  retries: 3
  start_period: 30s

x-node: &node
  <<: *service
  build: .
  # The secrets, and any other TIDINGS_ setting that you add there.
  env_file: .env
  environment:
    TIDINGS_LISTEN: 0.0.0.0:8080
    TIDINGS_DATA_DIR: /data
    TIDINGS_DATABASE_URL: postgres://tidings:${POSTGRES_PASSWORD:?run scripts/make-env}@postgres:5432/tidings
    TIDINGS_REDIS_URL: redis://:${REDIS_PASSWORD:?run scripts/make-env}@redis:6379
    TIDINGS_TRUSTED_PROXIES: ${TIDINGS_TRUSTED_PROXIES:-172.29.84.10}
  # Shared, because any node must find the files that another took.
  volumes:
    - attachments:/data
  depends_on:
    postgres:
      condition: service_healthy
    redis:
      condition: service_healthy
  healthcheck:
    <<: *check
    test: [CMD, curl, -fsS, "http://127.0.0.1:8080/readyz"]
  # Longer than TIDINGS_SHUTDOWN_TIMEOUT.
  stop_grace_period: 15s
  ulimits: *open-files
  read_only: true
  tmpfs: [/tmp]
  cap_drop: [ALL]

services:
  nginx:
    <<: *service
    image: nginx:1.28
    user: nginx
    entrypoint: [nginx, -p, /tmp, -e, stderr, -c, /etc/nginx/nginx.conf]
    volumes:
      - ./deploy/nginx.conf:/etc/nginx/nginx.conf:ro
    ports:
      - "${PUBLISH:-127.0.0.1:8080}:8080"
    networks:
      default:
        ipv4_address: 172.29.84.10
    depends_on:
      node1:
        condition: service_healthy
      node2:
        condition: service_healthy
    healthcheck:
      <<: *check
      test: [CMD, curl, -fsS, "http://127.0.0.1:8080/readyz"]
    # The image's own signal would wait for every socket to end.
    stop_signal: SIGTERM
    ulimits: *open-files
    read_only: true
    tmpfs: [/tmp]
    cap_drop: [ALL]

  # nginx looks up a name only once, so a node must keep its address when it is replaced.
  node1:
    <<: *node
    networks:
      default:
        ipv4_address: 172.29.84.11

  node2:
    <<: *node
    networks:
      default:
        ipv4_address: 172.29.84.12

  postgres:
    <<: *service
    image: postgres:17
    environment:
      POSTGRES_USER: tidings
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?run scripts/make-env}
      POSTGRES_DB: tidings
    volumes:
      - postgres:/var/lib/postgresql/data
    healthcheck:
      <<: *check
      # Over TCP, which stays closed while the image sets up a new database.
      test: [CMD, pg_isready, -d, "postgres://tidings@127.0.0.1:5432/tidings"]

  redis:
    <<: *service
    image: redis:7
    # It holds nothing worth saving.
    command: [redis-server, --save, "", --requirepass, "${REDIS_PASSWORD:?run scripts/make-env}"]
    environment:
      REDISCLI_AUTH: ${REDIS_PASSWORD:?run scripts/make-env}
    healthcheck:
      <<: *check
      test: [CMD, redis-cli, -e, -u, "redis://127.0.0.1:6379", ping]

networks:
  default:
    ipam:
      config:
        - subnet: 172.29.84.0/24
          # Keeps the fixed addresses above from being handed out.
          ip_range: 172.29.84.128/25
          gateway: 172.29.84.1

volumes:
  attachments:
  postgres:
