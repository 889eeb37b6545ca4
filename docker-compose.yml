# One server on 127.0.0.1:8000, with its cells in a volume:   docker compose up -d
# nginx on 127.0.0.1:8080, two replicas and Valkey:           docker compose --profile cluster up -d nginx
# To take calls from other machines, set TILECAST_API_KEYS and BIND_ADDRESS=0.0.0.0.

x-locked-down: &locked-down
  read_only: true
  tmpfs: [/tmp]
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  restart: unless-stopped
  logging:
    driver: local

x-server: &server
  <<: *locked-down
  build: .
  init: true
  stop_grace_period: 60s

# A server with no keys starts only if its port is published on loopback, and no key was given under the client's name.
x-access: &access
  TILECAST_API_KEYS:
  TILECAST_API_KEY:
  TILECAST_PUBLISHED_ON: ${BIND_ADDRESS:-127.0.0.1}

services:
  tilecast:
    <<: *server
    environment: *access
    ports: ["${BIND_ADDRESS:-127.0.0.1}:8000:8000"]
    volumes: ["cells:/var/lib/tilecast"]

  nginx:
    <<: *locked-down
    profiles: [cluster]
    image: nginx:stable-alpine
    user: nginx
    entrypoint: [nginx, -e, stderr, -g, "daemon off;"]
    ports: ["${BIND_ADDRESS:-127.0.0.1}:8080:8080"]
    volumes: ["./docker/nginx.conf:/etc/nginx/nginx.conf:ro"]
    depends_on:
      replica:
        condition: service_healthy

  replica:
    <<: *server
    profiles: [cluster]
    deploy:
      replicas: 2
    environment:
      <<: *access
      TILECAST_STORE: redis://valkey:6379/0
    networks: [default, store]
    depends_on:
      valkey:
        condition: service_healthy

  valkey:
    <<: *locked-down
    profiles: [cluster]
    image: valkey/valkey:9-alpine
    user: valkey
    command: [valkey-server, /etc/valkey.conf, --dir, /data]
    networks: [store]
    volumes: ["./docker/valkey.conf:/etc/valkey.conf:ro", "valkey:/data"]
    healthcheck:
      test: [CMD-SHELL, "valkey-cli ping | grep -q PONG"]
      interval: 5s

networks:
  store:
    internal: true

volumes:
  cells:
  valkey:
