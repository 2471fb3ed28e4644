# `meshyard test` runs these through the table, with no broker. Whatever a test does not expect must not happen.
tests:
  - name: a large order also goes to its currency's topic, in cents
    event:
      broker: main
      topic: orders
      payload: { order_id: o-1, amount: 119.99, currency: EUR }
    expect:
      orders/all: { key: o-1 }
      orders/large:
        topic: routed.large.EUR
        payload: { order: o-1, cents: 11999 }

  - name: a small order does not
    event: { broker: main, topic: orders, payload: { order_id: o-2, amount: 5, currency: EUR } }
    expect:
      orders/all: {}

  - name: an order with no amount is a dead letter
    event: { broker: main, topic: orders, payload: { order_id: o-3, currency: EUR } }
    expect:
      orders: { deadLetter: schema, error: amount is missing }

  - name: the handler is called for a large order
    event: { broker: main, topic: routed.large.EUR, payload: { order: o-1, cents: 11999 } }
    expect:
      large-orders: {}
