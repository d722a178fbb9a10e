# A cachefleet fleet of 12 stations, written by `cachefleet compose`.
#
#   docker compose up                            stays up; the record is in runs/compose
#   docker compose logs -f s01
#   CACHEFLEET_DELAY=exp:2s docker compose up    and so for every variable under x-settings
#   docker compose run --rm inject --delay 3s --restart    plays again under that delay
#   CACHEFLEET_REQUESTS=shot-noise CACHEFLEET_RULE=online docker compose up    serves requests
#   CACHEFLEET_TRACE=true docker compose up      records every message, for the report's chart
#   CACHEFLEET_WATCH=false docker compose up --exit-code-from coordinator    ends at the verdict

# An empty variable leaves the scenario's own value in force.
x-settings: &settings
  CACHEFLEET_SCENARIO: town
  CACHEFLEET_BROKER: mqtt://broker:1883
  CACHEFLEET_CONNECT_TIMEOUT: never
  CACHEFLEET_RADIUS: ${CACHEFLEET_RADIUS:-}
  CACHEFLEET_FILES: ${CACHEFLEET_FILES:-}
  CACHEFLEET_ZIPF: ${CACHEFLEET_ZIPF:-}
  CACHEFLEET_SIZE_VARIANCE: ${CACHEFLEET_SIZE_VARIANCE:-}
  CACHEFLEET_REQUESTS: ${CACHEFLEET_REQUESTS:-}
  CACHEFLEET_REQUEST_COLUMNS: ${CACHEFLEET_REQUEST_COLUMNS:-}
  CACHEFLEET_REQUEST_RATE: ${CACHEFLEET_REQUEST_RATE:-}
  CACHEFLEET_REQUEST_COUNT: ${CACHEFLEET_REQUEST_COUNT:-}
  CACHEFLEET_WARM_UP: ${CACHEFLEET_WARM_UP:-}
  CACHEFLEET_SHOT_LIFE: ${CACHEFLEET_SHOT_LIFE:-}
  CACHEFLEET_SHOT_VOLUME: ${CACHEFLEET_SHOT_VOLUME:-}
  CACHEFLEET_CAPACITY: ${CACHEFLEET_CAPACITY:-}
  CACHEFLEET_RULE: ${CACHEFLEET_RULE:-}
  CACHEFLEET_GUARD: ${CACHEFLEET_GUARD:-}
  CACHEFLEET_PARAM: ${CACHEFLEET_PARAM:-}
  CACHEFLEET_EPSILON: ${CACHEFLEET_EPSILON:-}
  CACHEFLEET_WAKE: ${CACHEFLEET_WAKE:-}
  CACHEFLEET_CLOCK: ${CACHEFLEET_CLOCK:-}
  CACHEFLEET_PACE: ${CACHEFLEET_PACE:-}
  CACHEFLEET_HEARTBEAT: ${CACHEFLEET_HEARTBEAT:-}
  CACHEFLEET_ANNEAL_WAKES: ${CACHEFLEET_ANNEAL_WAKES:-}
  CACHEFLEET_SSA_D: ${CACHEFLEET_SSA_D:-}
  CACHEFLEET_SSA_P: ${CACHEFLEET_SSA_P:-}
  CACHEFLEET_DSA_TAU: ${CACHEFLEET_DSA_TAU:-}
  CACHEFLEET_DSA_SHRINK: ${CACHEFLEET_DSA_SHRINK:-}
  CACHEFLEET_DELAY: ${CACHEFLEET_DELAY:-}
  CACHEFLEET_DELAY_PER_KM: ${CACHEFLEET_DELAY_PER_KM:-}
  CACHEFLEET_COORDINATOR_DELAY: ${CACHEFLEET_COORDINATOR_DELAY:-}
  CACHEFLEET_LOSS: ${CACHEFLEET_LOSS:-}
  CACHEFLEET_DUPLICATE: ${CACHEFLEET_DUPLICATE:-}
  CACHEFLEET_FIFO: ${CACHEFLEET_FIFO:-}
  CACHEFLEET_PARTITION: ${CACHEFLEET_PARTITION:-}
  CACHEFLEET_SEED: ${CACHEFLEET_SEED:-}
  CACHEFLEET_TIME_LIMIT: ${CACHEFLEET_TIME_LIMIT:-}
  CACHEFLEET_RUN_ID: ${CACHEFLEET_RUN_ID:-}
  CACHEFLEET_LOG_LEVEL: ${CACHEFLEET_LOG_LEVEL:-}
  CACHEFLEET_LOG_FORMAT: ${CACHEFLEET_LOG_FORMAT:-}
  CACHEFLEET_TRACE: ${CACHEFLEET_TRACE:-}
  # Every setting in one text. When it changes, `up` replaces the broker too, and the containers
  # of the run before wait outside until their own turn comes.
  CACHEFLEET_LAUNCH: &launch >-
    checkout; ${CACHEFLEET_RADIUS:-}; ${CACHEFLEET_FILES:-}; ${CACHEFLEET_ZIPF:-};
    ${CACHEFLEET_SIZE_VARIANCE:-}; ${CACHEFLEET_REQUESTS:-}; ${CACHEFLEET_REQUEST_COLUMNS:-};
    ${CACHEFLEET_REQUEST_RATE:-}; ${CACHEFLEET_REQUEST_COUNT:-}; ${CACHEFLEET_WARM_UP:-};
    ${CACHEFLEET_SHOT_LIFE:-}; ${CACHEFLEET_SHOT_VOLUME:-}; ${CACHEFLEET_CAPACITY:-};
    ${CACHEFLEET_RULE:-}; ${CACHEFLEET_GUARD:-}; ${CACHEFLEET_PARAM:-}; ${CACHEFLEET_EPSILON:-};
    ${CACHEFLEET_WAKE:-}; ${CACHEFLEET_CLOCK:-}; ${CACHEFLEET_PACE:-}; ${CACHEFLEET_HEARTBEAT:-};
    ${CACHEFLEET_ANNEAL_WAKES:-}; ${CACHEFLEET_SSA_D:-}; ${CACHEFLEET_SSA_P:-};
    ${CACHEFLEET_DSA_TAU:-}; ${CACHEFLEET_DSA_SHRINK:-}; ${CACHEFLEET_DELAY:-};
    ${CACHEFLEET_DELAY_PER_KM:-}; ${CACHEFLEET_COORDINATOR_DELAY:-}; ${CACHEFLEET_LOSS:-};
    ${CACHEFLEET_DUPLICATE:-}; ${CACHEFLEET_FIFO:-}; ${CACHEFLEET_PARTITION:-};
    ${CACHEFLEET_SEED:-}; ${CACHEFLEET_TIME_LIMIT:-}; ${CACHEFLEET_RUN_ID:-};
    ${CACHEFLEET_LOG_LEVEL:-}; ${CACHEFLEET_LOG_FORMAT:-}; ${CACHEFLEET_TRACE:-};
    ${CACHEFLEET_WATCH:-true}; ${CACHEFLEET_IMAGE:-}

x-logging: &logging
  driver: json-file
  options: {max-size: 10m, max-file: "3"}

x-cachefleet: &cachefleet
  image: ${CACHEFLEET_IMAGE:-localhost/cachefleet:checkout}
  pull_policy: never
  init: true
  read_only: true
  cap_drop: [ALL]
  # While the broker is down, no outside name server gets to say who `broker` is.
  dns: [127.0.0.1]
  logging: *logging

x-agent: &agent
  <<: *cachefleet
  command: [agent]
  depends_on:
    broker: {condition: service_healthy}
    coordinator: {condition: service_started}

services:
  broker:
    image: ${CACHEFLEET_MOSQUITTO_IMAGE:-docker.io/library/eclipse-mosquitto:2.0}
    # It holds the launch as a retained message, from its first moments on.
    command:
      - sh
      - -c
      - |
        until mosquitto_pub -h 127.0.0.1 -q 1 -r -t cachefleet/launch -m "$$CACHEFLEET_LAUNCH"
        do sleep 0.2; done 2>/dev/null &
        exec mosquitto -c /etc/mosquitto.conf
    # In an orderly end it would report every station as dead.
    stop_signal: SIGKILL
    environment:
      CACHEFLEET_LAUNCH: *launch
    volumes:
      - ./broker/mosquitto.conf:/etc/mosquitto.conf:ro
    ports:
      - "127.0.0.1:${CACHEFLEET_BROKER_PORT:-11883}:1883"
    healthcheck:
      test: [CMD, mosquitto_pub, -h, 127.0.0.1, -t, health, -n]
      interval: 3s
      timeout: 10s
      retries: 20
    logging: *logging

  coordinator:
    <<: *cachefleet
    # Every `up` builds, so that no image outlives its code. Compose 1.29 needs `up --build`.
    pull_policy: build
    build:
      context: .
      args:
        PYTHON_IMAGE: ${CACHEFLEET_PYTHON_IMAGE:-docker.io/library/python:3.11-slim-bookworm}
    # Docker makes a missing ./runs as root. So the entry point starts as root, hands the folder
    # to the owner of /owner, and becomes that user before the coordinator starts.
    user: "0:0"
    cap_add: [CHOWN, DAC_OVERRIDE, KILL, SETGID, SETUID]
    entrypoint: [python, -m, cachefleet.cli.compose.entry, /owner, runs/compose]
    # From here the record has the path that it has on the host, which the summary then gives.
    working_dir: /
    command: [coordinator]
    environment:
      <<: *settings
      CACHEFLEET_WATCH: ${CACHEFLEET_WATCH:-true}
      CACHEFLEET_WEB: ${CACHEFLEET_WEB:-true}
      CACHEFLEET_WEB_CONTROLS: ${CACHEFLEET_WEB_CONTROLS:-true}
      CACHEFLEET_TWIN: ${CACHEFLEET_TWIN:-}
      CACHEFLEET_WEB_HOST: 0.0.0.0
      CACHEFLEET_WEB_PORT: ${CACHEFLEET_WEB_PORT:-8080}
    volumes:
      - ./Dockerfile:/owner:ro
      - ./runs:/runs
    ports:
      - "127.0.0.1:${CACHEFLEET_WEB_PORT:-8080}:${CACHEFLEET_WEB_PORT:-8080}"
    # It doesn't wait for the health check, which gives it a head start on the stations.
    depends_on: [broker]

  # Plays CACHEFLEET_REQUESTS into the fleet, and is idle without them.
  users:
    <<: *agent
    command: [users, --stay]
    environment:
      <<: *settings
      CACHEFLEET_WATCH: ${CACHEFLEET_WATCH:-true}

  inject:
    <<: *cachefleet
    profiles: [tools]
    entrypoint: [cachefleet, inject]
    environment:
      CACHEFLEET_BROKER: mqtt://broker:1883
      CACHEFLEET_RUN_ID: ${CACHEFLEET_RUN_ID:-}

  "s01":
    <<: *agent
    environment: {<<: *settings, CACHEFLEET_STATION: "s01"}
  "s02":
    <<: *agent
    environment: {<<: *settings, CACHEFLEET_STATION: "s02"}
  "s03":
    <<: *agent
    environment: {<<: *settings, CACHEFLEET_STATION: "s03"}
  "s04":
    <<: *agent
    environment: {<<: *settings, CACHEFLEET_STATION: "s04"}
  "s05":
    <<: *agent
    environment: {<<: *settings, CACHEFLEET_STATION: "s05"}
  "s06":
    <<: *agent
    environment: {<<: *settings, CACHEFLEET_STATION: "s06"}
  "s07":
    <<: *agent
    environment: {<<: *settings, CACHEFLEET_STATION: "s07"}
  "s08":
    <<: *agent
    environment: {<<: *settings, CACHEFLEET_STATION: "s08"}
  "s09":
    <<: *agent
    environment: {<<: *settings, CACHEFLEET_STATION: "s09"}
  "s10":
    <<: *agent
    environment: {<<: *settings, CACHEFLEET_STATION: "s10"}
  "s11":
    <<: *agent
    environment: {<<: *settings, CACHEFLEET_STATION: "s11"}
  "s12":
    <<: *agent
    environment: {<<: *settings, CACHEFLEET_STATION: "s12"}
