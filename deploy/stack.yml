# The testbed of docker-compose.yml over the hosts of a Docker Swarm, with keys as secrets:
#   bandmarket keys keys --host broker
#   docker stack deploy -c deploy/stack.yml market && deploy/stack-verdict market
# docs/deployment.md lists the variables. Paths here are relative to this file.
version: "3.8"

x-role: &role
  image: ${IMAGE:-bandmarket}
  init: true
  read_only: true
  cap_drop: [ALL]
  networks: [market]
  volumes:
    - &tmp {type: tmpfs, target: /tmp}

x-environment: &environment
  BANDMARKET_HOST: "{{.Node.Hostname}}"
  TRANSPORT: ${TRANSPORT:-zmq}
  PATIENCE: ${PATIENCE:-60}

x-on-the-head: &on-the-head
  endpoint_mode: dnsrr  # no service has a virtual address, so no balancer lies on a message's path
  restart_policy: {condition: none}
  placement:
    constraints: ["${HEAD:-node.role == manager}"]

x-node: &node
  <<: *role
  environment: *environment
  secrets: [node.secret, node.password, broker.public, ca.crt]

# Swarm gives up a host that it has not heard for about 15 s. Its nodes then start again elsewhere.
x-spread: &spread
  endpoint_mode: dnsrr
  restart_policy: {condition: on-failure, delay: 1s, max_attempts: 3}

services:
  broker:
    <<: *role
    entrypoint: [stack-role, compose-broker, --listen, 0.0.0.0]
    environment: *environment
    secrets:
      - broker.secret
      - node.allowed
      - orchestrator.allowed
      - tls.crt
      - tls.key
      - mosquitto.passwords
      - mosquitto.acl
    deploy: *on-the-head

  orchestrator:
    <<: *role
    # It is root only until it has become the owner of the checkout, so that the results are theirs.
    user: root
    init: false  # an init would stay root
    stop_grace_period: 60s  # once stopped it still writes the run's report
    cap_add: [CHOWN, DAC_READ_SEARCH, SETGID, SETUID]
    volumes:
      - *tmp
      - {type: bind, source: .., target: /project}
    entrypoint: [stack-role, compose-orchestrator, --broker, broker]
    command:
      - --patience=${PATIENCE:-60}
      - --algorithm=${ALGORITHM:-}
      - --loss=${LOSS:-}
      - --latency=${LATENCY:-}
      - --jitter=${JITTER:-}
      - --tick=${TICK:-}
      - --seed=${SEED:-}
    environment:
      <<: *environment
      SCENARIO: ${SCENARIO:-}
      USERS: ${USERS:-20}
      PROVIDERS: ${PROVIDERS:-5}
      PACK: ${PACK:-}
      FLAGS: ${FLAGS:-}
    secrets: [orchestrator.secret, orchestrator.password, broker.public, ca.crt]
    deploy: *on-the-head

  # Idle unless a node of your own asks it to emulate its links.
  relay:
    <<: *node
    entrypoint: [stack-role, bandmarket relay, --broker, broker]
    command: ["--patience=${PATIENCE:-60}"]
    deploy: *on-the-head

  provider:
    <<: *node
    entrypoint: [stack-role, bandmarket provider, --broker, broker]
    command: ["--patience=${PATIENCE:-60}"]
    deploy:
      <<: *spread
      replicas: ${PROVIDERS:-5}

  user:
    <<: *node
    entrypoint: [stack-role, bandmarket user, --broker, broker]
    command: ["--patience=${PATIENCE:-60}"]
    deploy:
      <<: *spread
      replicas: ${USERS:-20}

networks:
  market:
    driver: overlay
    internal: true
    # Swarm's own choice is a /24, which holds only 250 containers.
    ipam:
      config:
        - subnet: ${SUBNET:-10.213.0.0/20}

secrets:
  broker.secret: {file: "${KEYS:-../keys}/broker/broker.secret"}
  node.allowed: {file: "${KEYS:-../keys}/broker/node.allowed"}
  orchestrator.allowed: {file: "${KEYS:-../keys}/broker/orchestrator.allowed"}
  tls.crt: {file: "${KEYS:-../keys}/broker/tls.crt"}
  tls.key: {file: "${KEYS:-../keys}/broker/tls.key"}
  mosquitto.passwords: {file: "${KEYS:-../keys}/broker/mosquitto.passwords"}
  mosquitto.acl: {file: "${KEYS:-../keys}/broker/mosquitto.acl"}
  orchestrator.secret: {file: "${KEYS:-../keys}/orchestrator/orchestrator.secret"}
  orchestrator.password: {file: "${KEYS:-../keys}/orchestrator/orchestrator.password"}
  node.secret: {file: "${KEYS:-../keys}/node/node.secret"}
  node.password: {file: "${KEYS:-../keys}/node/node.password"}
  broker.public: {file: "${KEYS:-../keys}/node/broker.public"}
  ca.crt: {file: "${KEYS:-../keys}/node/ca.crt"}
