# The demo, in containers. Ports are bound to loopback, and no broker asks for a login.
x-nats: &nats
  image: nats:2.14.0-alpine
  command: [--config, /etc/nats/meshyard.conf]
  healthcheck:
    test: [CMD, wget, -q, --spider, 'http://127.0.0.1:8222/healthz']
    interval: 5s

services:
  east:
    <<: *nats
    ports: ['127.0.0.1:4222:4222']
    volumes: ['./deploy/nats.conf:/etc/nats/meshyard.conf:ro', 'east:/data']

  west:
    <<: *nats
    ports: ['127.0.0.1:4223:4222']
    volumes: ['./deploy/nats.conf:/etc/nats/meshyard.conf:ro', 'west:/data']

  edge:
    image: eclipse-mosquitto:2.0.22
    ports: ['127.0.0.1:1883:1883']
    volumes: ['./deploy/mosquitto.conf:/mosquitto/config/mosquitto.conf:ro', 'edge:/mosquitto/data']

  lake:
    image: apache/kafka:4.4.0
    ports: ['127.0.0.1:9092:9092']
    volumes: ['lake:/var/lib/kafka/data']
    environment:
      KAFKA_NODE_ID: 1
      KAFKA_PROCESS_ROLES: broker,controller
      KAFKA_CONTROLLER_QUORUM_VOTERS: 1@localhost:9093
      KAFKA_CONTROLLER_LISTENER_NAMES: CONTROLLER
      KAFKA_INTER_BROKER_LISTENER_NAME: INSIDE
      KAFKA_LISTENERS: INSIDE://:19092,OUTSIDE://:9092,CONTROLLER://:9093
      KAFKA_ADVERTISED_LISTENERS: INSIDE://lake:19092,OUTSIDE://127.0.0.1:9092
      KAFKA_LISTENER_SECURITY_PROTOCOL_MAP: INSIDE:PLAINTEXT,OUTSIDE:PLAINTEXT,CONTROLLER:PLAINTEXT
      KAFKA_LOG_DIRS: /var/lib/kafka/data
      KAFKA_OFFSETS_TOPIC_REPLICATION_FACTOR: 1
      KAFKA_GROUP_INITIAL_REBALANCE_DELAY_MS: 0
      KAFKA_AUTO_CREATE_TOPICS_ENABLE: 'false'

  router:
    build: { context: ., dockerfile: deploy/Dockerfile }
    command: [run, --demo, --listen, '0.0.0.0:9464']
    init: true
    ports: ['127.0.0.1:9464:9464']
    # The router waits for its brokers by itself. This only makes it stop before they do.
    depends_on: [east, west, edge, lake]
    stop_grace_period: 15s
    environment:
      EAST_URL: nats://east:4222
      WEST_URL: nats://west:4222
      MQTT_URL: mqtt://edge:1883
      KAFKA_URL: lake:19092

volumes:
  east:
  west:
  edge:
  lake:
