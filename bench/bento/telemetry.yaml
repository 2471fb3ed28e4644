# This input acks a message before it is written, so Bento does this job at most once.
http: { enabled: false }
logger: { level: WARN }
input:
  mqtt:
    { urls: ['tcp://127.0.0.1:${MQTT_PORT}'], client_id: bento, clean_session: false, topics: [devices/+/telemetry] }
pipeline:
  processors:
    - mutation: meta device = @mqtt_topic.split("/").index(1)
output:
  switch:
    retry_until_success: true
    cases:
      - continue: true
        output:
          kafka_franz:
            seed_brokers: ['${KAFKA}']
            topic: ${OUTPUT}
            key: ${! @device }
            partitioner: murmur2_hash
            compression: none
            max_in_flight: ${IN_FLIGHT}
            batching:
              count: ${BATCH}
              period: 5ms
      - check: this.temp > 80
        output:
          nats_jetstream:
            urls: ['nats://${WEST}']
            subject: alerts.${! @device }
            max_in_flight: ${IN_FLIGHT}
