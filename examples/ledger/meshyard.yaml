# yaml-language-server: $schema=../../config/table.schema.json
version: 1
name: bank

brokers:
  web:
    type: http
    listen: ${LEDGER_LISTEN}
    keys: [{ name: teller, hash: '${TELLER_HASH}' }]
  db: { type: postgres, url: '${DATABASE_URL}' }
  lake:
    type: kafka
    url: ${KAFKA_URL}
    topics:
      # The view is rebuilt from this one, so it is kept for ever.
      ledger.account: { partitions: 3, config: { retention.ms: -1 } }
      ledger.transfer: { partitions: 3 }

store: { dir: '${LEDGER_DIR}/store' }
admin: { listen: 127.0.0.1:0 }

schemas:
  transfer: { file: transfer.json }

routes:
  ledger:
    from: { broker: db, topic: outbox }
    to: { log: { broker: lake, topic: 'ledger.{params.aggregatetype}' } }

consumers:
  # The caller is answered once this has committed. Its Idempotency-Key decides the event's id.
  book:
    from: { broker: web, topic: transfers }
    schema: transfer
    key: payload.from
    handler: book.ts
    idempotency: { store: postgres, url: '${DATABASE_URL}' }
    concurrency: 8
    # A replica that freezes holds its accounts' locks for 10s more than this, which the attempts have to outlast.
    timeout: 5s
    retry: { attempts: 10 }

  view:
    from: { broker: lake, topic: ledger.account }
    handler: view.ts
    idempotency: { store: postgres, url: '${DATABASE_URL}' }
    concurrency: 8
    timeout: 5s
    retry: { attempts: 10 }
