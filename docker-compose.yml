# The demo in containers: `docker compose up`. `docker compose down --volumes` removes it.
name: tieline-demo

x-container: &container
  build:
    context: .
    dockerfile: deploy/Dockerfile
  user: "10001:10001"
  init: true
  read_only: true
  tmpfs: [/tmp]
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]

x-party: &party
  <<: *container
  restart: unless-stopped
  stop_grace_period: 30s
  healthcheck:
    test: [CMD, tieline, health, /party]
    interval: 5s
    timeout: 20s
    start_period: 120s

x-region: &region
  <<: *party
  command: [region, serve, /party]
  environment:
    TIELINE_HOST: 0.0.0.0
    TIELINE_PORT: "8400"
    TIELINE_PEER_URLS: '{"coordinator": "https://coordinator:8400"}'
    TIELINE_WORKERS: "1"
  depends_on:
    set-up: {condition: service_completed_successfully}

services:
  # Stands in for four companies, each making its own keys and swapping cards. It has no network.
  set-up:
    <<: *container
    command: [demo, --set-up, /parties]
    network_mode: none
    volumes:
      - coordinator:/parties/coordinator
      - north:/parties/North
      - city:/parties/City
      - south:/parties/South

  north:
    <<: *region
    networks: [north]
    volumes: ["north:/party"]

  city:
    <<: *region
    networks: [city]
    volumes: ["city:/party"]

  south:
    <<: *region
    networks: [south]
    volumes: ["south:/party"]

  coordinator:
    <<: *party
    command: [coordinator, serve, /party]
    environment:
      TIELINE_HOST: 0.0.0.0
      TIELINE_PORT: "8400"
      TIELINE_PEER_URLS: '{"North": "https://north:8400", "City": "https://city:8400", "South": "https://south:8400"}'
    networks: [north, city, south, operator]
    ports: ["127.0.0.1:8400:8400"]
    volumes: ["coordinator:/party"]
    depends_on:
      north: {condition: service_healthy}
      city: {condition: service_healthy}
      south: {condition: service_healthy}

  # The coordinator's operator: runs one round and prints its result.
  round:
    <<: *container
    command: [coordinator, round, /party, --id, demo, --url, "https://coordinator:8400"]
    networks: [operator]
    volumes: ["coordinator:/party:ro"]
    depends_on:
      coordinator: {condition: service_healthy}

networks:
  north: {internal: true}
  city: {internal: true}
  south: {internal: true}
  operator: {}

volumes:
  coordinator: {}
  north: {}
  city: {}
  south: {}
