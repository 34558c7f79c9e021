# Two nodes on one broker, for trying things out: a lone broker is not safe for production.
#
#   export GRANTBOOK_MASTER_KEY=$(openssl rand -hex 32) GRANTBOOK_ADMIN_KEY=$(openssl rand -hex 32)
#   docker compose -f deploy/compose.yaml up --build
#
# The nodes are then on localhost:7420 and localhost:7421, and Kafka is on localhost:9092. Keep the master key for as
# long as you keep the volumes.

x-environment: &environment
  GRANTBOOK_KAFKA: kafka:19092
  GRANTBOOK_MASTER_KEY: ${GRANTBOOK_MASTER_KEY:?give 32 characters or more}
  GRANTBOOK_ADMIN_KEY: ${GRANTBOOK_ADMIN_KEY:?give the secret of the first key}

x-node: &node
  build:
    context: ..
    dockerfile: deploy/Dockerfile
  depends_on:
    kafka:
      condition: service_healthy
  healthcheck:
    test: [CMD, curl, -fsS, "http://127.0.0.1:7420/readyz?partial=true"]
    interval: 5s
    start_period: 60s
  restart: unless-stopped
  stop_grace_period: 60s

services:
  kafka:
    image: apache/kafka:4.4.0
    environment:
      KAFKA_NODE_ID: 1
      KAFKA_PROCESS_ROLES: broker,controller
      KAFKA_CONTROLLER_QUORUM_VOTERS: 1@localhost:9093
      KAFKA_CONTROLLER_LISTENER_NAMES: CONTROLLER
      KAFKA_INTER_BROKER_LISTENER_NAME: NODES
      KAFKA_LISTENERS: HOST://:9092,NODES://:19092,CONTROLLER://:9093
      KAFKA_ADVERTISED_LISTENERS: HOST://127.0.0.1:9092,NODES://kafka:19092
      KAFKA_LISTENER_SECURITY_PROTOCOL_MAP: HOST:PLAINTEXT,NODES:PLAINTEXT,CONTROLLER:PLAINTEXT
      KAFKA_LOG_DIRS: /var/lib/kafka/data
      KAFKA_AUTO_CREATE_TOPICS_ENABLE: "false"
      KAFKA_OFFSETS_TOPIC_REPLICATION_FACTOR: 1
      KAFKA_GROUP_INITIAL_REBALANCE_DELAY_MS: 0
    healthcheck:
      test: [CMD-SHELL, "/opt/kafka/bin/kafka-broker-api-versions.sh --bootstrap-server kafka:19092"]
      interval: 10s
      start_period: 60s
    ports: ["127.0.0.1:9092:9092"]
    restart: unless-stopped
    volumes: ["kafka:/var/lib/kafka/data"]

  node-1:
    <<: *node
    environment:
      <<: *environment
      GRANTBOOK_ADVERTISE: http://node-1:7420
    ports: ["127.0.0.1:7420:7420"]
    volumes: ["node-1:/var/lib/grantbook"]

  node-2:
    <<: *node
    environment:
      <<: *environment
      GRANTBOOK_ADVERTISE: http://node-2:7420
    ports: ["127.0.0.1:7421:7420"]
    volumes: ["node-2:/var/lib/grantbook"]

volumes:
  kafka:
  node-1:
  node-2:
