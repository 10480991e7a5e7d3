# The demo in containers: `docker compose up`, then open http://127.0.0.1:8401/report.html.
# `docker compose down --volumes` removes it. docs/deployment.md has the details.

x-container: &container
  image: ${IMAGE:-tieline}
  pull_policy: never
  user: "10001:10001"
  init: true
  read_only: true
  tmpfs: [/tmp]
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  # Docker still resolves the containers' names. No other name is passed on to the host's resolver.
  dns: [127.0.0.1]
  # Older engines never answer for a container that is down, and each try would last ten seconds.
  dns_opt: ["timeout:1"]

x-party: &party
  <<: *container
  restart: unless-stopped
  stop_grace_period: 30s
  healthcheck:
    test: [CMD, python, -IS, /opt/tieline/ready.py, /party]
    interval: 10s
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
    build:
      context: .
      dockerfile: deploy/Dockerfile
      args: [BASE_IMAGE, EXTRAS, PIP_NO_INDEX]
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
      TIELINE_OFFER_SECONDS: "600"  # the first round waits for three builds, on one machine
      TIELINE_RESEND_SECONDS: "2"
    networks: [north, city, south, operator]
    ports: ["127.0.0.1:${COORDINATOR_PORT:-8400}:8400"]
    volumes: ["coordinator:/party"]
    depends_on:
      north: {condition: service_healthy}
      city: {condition: service_healthy}
      south: {condition: service_healthy}

  # The coordinator's operator: runs one round, prints its result and writes the report.
  round:
    <<: *container
    # A later `up` only shows it: asking again would be refused once another horizon has been added.
    entrypoint: [sh, -c]
    command:
      - >-
        tieline coordinator result /party demo --out /results --url https://coordinator:8400 2>/dev/null
        || exec tieline coordinator round /party --id demo --out /results --url https://coordinator:8400
    networks: [operator]
    volumes: ["coordinator:/party:ro", "results:/results"]
    depends_on:
      coordinator: {condition: service_healthy}

  # Shows the round's files to this machine's browser.
  report:
    <<: *container
    entrypoint: [python, -m, http.server]
    command: [--directory, /results, "8401"]
    stop_signal: SIGINT
    networks: [report]
    ports: ["127.0.0.1:${REPORT_PORT:-8401}:8401"]
    volumes: ["results:/results:ro"]
    depends_on:
      round: {condition: service_completed_successfully}

networks:
  north: {internal: true}
  city: {internal: true}
  south: {internal: true}
  operator: {}
  report: {}

volumes:
  coordinator: {}
  north: {}
  city: {}
  south: {}
  results: {}
