# Each service reacts to what another has announced. Nobody knows the whole flow.
version: 1
name: choreographed

brokers:
  hub:
    type: nats
    url: '${NATS_URL:-nats://127.0.0.1:4222}'
    streams: { SHOP: { subjects: [orders, 'order.>', 'stock.>', 'payment.>', 'fraud.>', 'shipping.>'] } }

store: { broker: hub }

routes:
  dispatch:
    from: { broker: hub, topic: fraud.cleared }
    to:
      carrier: { broker: hub, topic: shipping.requested }
  outcome:
    from: { broker: hub, topic: shipping.done }
    match: first
    to:
      shipped: { broker: hub, topic: order.completed, when: payload.shipped }
      refused: { broker: hub, topic: shipping.refused }

consumers:
  reserve:
    from: { broker: hub, topic: orders }
    <<: &by-order { id: payload.order_id, key: payload.order_id }
    handler: reserve.mjs
  charge:
    from: { broker: hub, topic: stock.reserved }
    <<: *by-order
    handler: charge.mjs
  fraud:
    from: { broker: hub, topic: payment.taken }
    <<: *by-order
    handler: fraud.mjs
  carrier:
    from: { broker: hub, topic: shipping.requested }
    <<: *by-order
    handler: ../carrier.mjs
  refund:
    from: { broker: hub, topic: [fraud.suspected, shipping.refused] }
    <<: *by-order
    handler: refund.mjs
  release:
    from: { broker: hub, topic: [payment.declined, payment.refunded] }
    <<: *by-order
    handler: release.mjs
