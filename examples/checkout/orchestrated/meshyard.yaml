# One saga says what happens in which order, and what undoes it.
version: 1
name: orchestrated

brokers:
  hub:
    type: nats
    url: '${NATS_URL:-nats://127.0.0.1:4222}'
    streams: { SHOP: { subjects: [orders, 'shipping.>'] } }

store: { broker: hub }

sagas:
  checkout:
    from: { broker: hub, topic: orders }
    id: payload.order_id
    steps:
      - { name: reserve, do: reserve.mjs, undo: release.mjs }
      - parallel:
          - { name: charge, do: charge.mjs, undo: refund.mjs, retry: { attempts: 3 } }
          - { name: fraud, do: fraud.mjs }
      - name: ship
        send: { broker: hub, topic: shipping.requested }
        await: { broker: hub, topic: shipping.done, id: payload.order_id, failed: '!payload.shipped' }
        timeout: 2d
        undo: recall.mjs

consumers:
  carrier:
    from: { broker: hub, topic: shipping.requested }
    key: payload.order_id
    handler: ../carrier.mjs
