# A push consumer, since pull mode fetches one message at a time. With several writes in flight, order is not kept.
http: { enabled: false }
logger: { level: WARN }
input:
  nats_jetstream: { urls: ['nats://${EAST}'], subject: orders, durable: bento, max_ack_pending: 4096 }
pipeline:
  processors:
    - json_schema: { schema_path: 'file://${SCHEMA}' }
    - mutation: meta id = this.event_id
output:
  broker:
    pattern: fan_out
    outputs:
      - nats_jetstream:
          urls: ['nats://${WEST}']
          subject: analytics.orders
          headers: { Nats-Msg-Id: 'a-${! @id }' }
          max_in_flight: ${IN_FLIGHT}
      - nats_jetstream:
          urls: ['nats://${WEST}']
          subject: inventory.orders
          headers: { Nats-Msg-Id: 'i-${! @id }' }
          max_in_flight: ${IN_FLIGHT}
        processors:
          - mapping: 'root = { "order_id": this.order_id, "amount": this.amount, "items": this.items }'
