# A broker, the flows, a replay of the simulated city, and the live page on http://127.0.0.1:8000.
# Set RIDECAST_CARD_KEY and RIDECAST_SERVE_TOKEN, then: docker compose up --build
x-ridecast: &ridecast
  build: .
  volumes: ["data:/data"]

services:
  kafka:
    image: apache/kafka:4.1.0
    volumes: ["kafka:/var/lib/kafka/data"]
    environment:
      KAFKA_NODE_ID: 1
      KAFKA_PROCESS_ROLES: broker,controller
      KAFKA_LISTENERS: PLAINTEXT://:9092,CONTROLLER://localhost:9093
      KAFKA_ADVERTISED_LISTENERS: PLAINTEXT://kafka:9092
      KAFKA_CONTROLLER_LISTENER_NAMES: CONTROLLER
      KAFKA_CONTROLLER_QUORUM_VOTERS: 1@localhost:9093
      KAFKA_LOG_DIRS: /var/lib/kafka/data
      KAFKA_OFFSETS_TOPIC_REPLICATION_FACTOR: 1
    healthcheck:
      test: /opt/kafka/bin/kafka-topics.sh --bootstrap-server localhost:9092 --list
      interval: 10s
      timeout: 20s
      retries: 12

  city:
    <<: *ridecast
    command: simulate --out city --city demo

  flows:
    <<: *ridecast
    command: run --brokers kafka:9092 --network city/gtfs --state state --metrics-port 9464 --logs json
    environment:
      RIDECAST_CARD_KEY: ${RIDECAST_CARD_KEY:?set it to a long random text}
    restart: unless-stopped
    stop_grace_period: 60s
    depends_on:
      kafka: {condition: service_healthy}
      city: {condition: service_completed_successfully}
    healthcheck:
      test: [CMD, python, -c, "import urllib.request as r; r.urlopen('http://127.0.0.1:9464/health')"]
      interval: 10s
      retries: 12

  replay:
    <<: *ridecast
    command: replay city --brokers kafka:9092 --speed 60
    depends_on:
      flows: {condition: service_healthy}

  page:
    <<: *ridecast
    command: serve --brokers kafka:9092 --network city/gtfs --host 0.0.0.0 --port 8000
    environment:
      RIDECAST_SERVE_TOKEN: ${RIDECAST_SERVE_TOKEN:?set it to a long random text}
    ports: ["127.0.0.1:8000:8000"]
    restart: unless-stopped
    depends_on:
      flows: {condition: service_healthy}

volumes:
  data:
  kafka:
