# yaml-language-server: $schema=../../config/table.schema.json
# A gateway at a plant. It takes readings from devices, and keeps them on disk for as long as its uplink is down.
version: 1
name: plant

brokers:
  fleet:
    type: mqtt
    url: mqtts://127.0.0.1:${MQTT_PORT}
    protocol: 5
    tls:
      caFile: ${EDGE_DIR}/ca.crt
      certFile: ${EDGE_DIR}/gateway.crt
      keyFile: ${EDGE_DIR}/gateway.key
  web:
    type: http
    listen: 127.0.0.1:${HTTP_PORT}
    origins: http://127.0.0.1:${PAGE_PORT}
    keys:
      - { name: kiosk, hash: '${KIOSK_HASH}', tenant: acme, topics: 'devices/kiosk/#', rate: 10/s }
  lake:
    type: kafka
    url: 127.0.0.1:${KAFKA_PORT}
    topics: { readings: { partitions: 3 } }

store: { dir: '${EDGE_DIR}/store' }
admin: { listen: '127.0.0.1:0' }

routes:
  fleet:
    # The broker's ACL lets each device write only under its own tenant and name.
    from: { broker: fleet, topic: '{tenant}/{device}/reading' }
    tenant: params.tenant
    key: params.device
    limit: { rate: 10/s, per: params.device }
    buffer: { maxBytes: 100MB }
    to:
      lake: { broker: lake, topic: readings }

  web:
    from: { broker: web, topic: 'devices/{device}/reading' }
    key: params.device
    buffer: { maxBytes: 100MB }
    to:
      lake: { broker: lake, topic: readings }
