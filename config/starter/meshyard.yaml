# yaml-language-server: $schema=table.schema.json
version: 1
name: my-mesh # Prefixes all that is stored on the brokers. Choose it before you go live.

# `meshyard dev` starts local brokers in place of these.
brokers:
  main:
    type: nats
    url: ${NATS_URL:-nats://127.0.0.1:4222}
    streams: # Created if they are missing.
      ORDERS: { subjects: [orders] }
      ROUTED: { subjects: ['routed.>'] }

store: { broker: main } # Where dead letters go.

schemas:
  order: { file: schemas/order.json }

routes:
  orders:
    from: { broker: main, topic: orders }
    schema: order # An event that does not fit becomes a dead letter.
    key: payload.order_id # Events with one key keep their order.
    to:
      all: { broker: main, topic: routed.all }
      large:
        broker: main
        topic: routed.large.{payload.currency}
        when: payload.amount >= 100
        transform:
          order: payload.order_id
          cents: round(payload.amount * 100)

consumers:
  large-orders:
    from: { broker: main, topic: routed.large.* }
    handler: handlers/large-order.ts # Runs once for each event, also if the event comes again.
