# One party on its own machine. deploy/RUNBOOK.md has the steps before the first start.
#   ROLE=region FOLDER=/srv/tieline docker compose -f deploy/compose.party.yml up -d

services:
  party:
    build:
      context: ..
      dockerfile: deploy/Dockerfile
      args: [BASE_IMAGE, EXTRAS, PIP_NO_INDEX]
    image: ${IMAGE:-tieline}
    pull_policy: never
    command: ["${ROLE:?set ROLE to region or coordinator}", serve, /party]
    environment:
      TIELINE_HOST: 0.0.0.0
      TIELINE_PORT: "8400"
    ports:
      - "${PORT:-8400}:8400"
    volumes:
      - "${FOLDER:?set FOLDER to the folder of the party}:/party"
    user: "10001:10001"
    init: true
    read_only: true
    tmpfs: [/tmp]
    cap_drop: [ALL]
    security_opt: ["no-new-privileges:true"]
    restart: unless-stopped
    stop_grace_period: 30s
    healthcheck:
      test: [CMD, python, -IS, /opt/tieline/ready.py, /party]
      interval: 5s
      timeout: 20s
      start_period: 60s
