# A broker, the orchestrator, and a container for each provider and user: `docker compose up`.
# docs/deployment.md lists the variables.

x-role: &role
  image: ${IMAGE:-bandmarket}
  pull_policy: never
  init: true
  stop_grace_period: 10s  # Docker's default; through Podman 4.3 the default is 0
  read_only: true
  tmpfs: [/tmp]
  cap_drop: [ALL]
  security_opt: [no-new-privileges]
  networks: [market]

x-broker-flag: &broker --broker=${TRANSPORT:-zmq}://broker
x-patience-flag: &patience --patience=${PATIENCE:-60}

services:
  broker:
    <<: *role
    entrypoint: [compose-broker]
    command: ["--listen=${TRANSPORT:-zmq}://0.0.0.0", --insecure]
    environment:
      PATIENCE: ${PATIENCE:-60}

  orchestrator:
    <<: *role
    build:
      context: .
      args:
        BASE_IMAGE: ${BASE_IMAGE:-python:3.11-slim-bookworm}
    # It is root only until it has become the owner of this folder, so that the results are theirs.
    user: root
    init: false  # an init would stay root
    stop_grace_period: 60s  # once stopped it still writes the run's report
    cap_add: [CHOWN, DAC_READ_SEARCH, SETGID, SETUID]
    volumes:
      - .:/project:ro
      - ./runs:/project/runs
    depends_on: [relay]  # or a short run could be over before the relay can hear of it
    entrypoint: [compose-orchestrator]
    command:
      - *broker
      - *patience
      - --algorithm=${ALGORITHM:-}
      - --loss=${LOSS:-}
      - --latency=${LATENCY:-}
      - --jitter=${JITTER:-}
      - --tick=${TICK:-}
      - --seed=${SEED:-}
    environment:
      SCENARIO: ${SCENARIO:-}
      USERS: ${USERS:-20}
      PROVIDERS: ${PROVIDERS:-5}
      PACK: ${PACK:-}
      FLAGS: ${FLAGS:-}

  # Idle unless a node of your own asks it to emulate its links.
  relay:
    <<: *role
    command: [relay, *broker, *patience]
    attach: false

  provider:
    <<: *role
    command: [provider, *broker, *patience]
    environment: &on-one-host {BANDMARKET_HOST: compose}
    attach: false
    deploy:
      replicas: ${PROVIDERS:-5}

  user:
    <<: *role
    command: [user, *broker, *patience]
    environment: *on-one-host
    attach: false
    deploy:
      replicas: ${USERS:-20}

networks:
  # No route leads in or out and no port is published, which is why the broker needs no keys.
  market:
    internal: true
