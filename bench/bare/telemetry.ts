// The least that does the job: it acks after the write, and has no retry, dead letter or metric.
import { connect as connectSocket } from 'node:net';
import { Kafka, Partitioners, logLevel } from 'kafkajs';
import { MqttClient, type IPublishPacket } from 'mqtt';
import { jetStreamPublisher } from './jetstream.js';

const { MQTT_PORT, WEST, KAFKA = '', OUTPUT = '' } = process.env;
const NO_AUTOMATIC_ACK = new Error('acked later');
const BATCH = 5000;

const publish = await jetStreamPublisher(WEST);
const producer = new Kafka({ brokers: [KAFKA], logLevel: logLevel.NOTHING }).producer({
  createPartitioner: Partitioners.DefaultPartitioner,
});
await producer.connect();
const socket = connectSocket({ host: '127.0.0.1', port: Number(MQTT_PORT), noDelay: true });
const properties = { sessionExpiryInterval: 3600, receiveMaximum: 2048 };
const client = new MqttClient(() => socket, { protocolVersion: 5, clientId: 'bare', clean: false, properties });
const queue: IPublishPacket[] = [];
let [writing, alerts] = [false, 0];

async function write(): Promise<void> {
  while (queue.length > 0) {
    const batch = queue.splice(0, BATCH);
    const stored: Promise<unknown>[] = [];
    const acks = Buffer.allocUnsafe(4 * batch.length);
    const messages = batch.map(({ topic, payload: value, messageId = 0 }, index) => {
      const key = topic.split('/')[1];
      if ((JSON.parse(value.toString()) as { temp: number }).temp > 80)
        stored.push(new Promise<void>((resolve) => publish(`alerts.${key}`, value, String(alerts++), resolve)));
      acks.writeUInt32BE(0x40020000 | messageId, 4 * index);
      return { key, value };
    });
    await Promise.all([producer.send({ topic: OUTPUT, messages }), ...stored]);
    socket.write(acks);
  }
  writing = false;
}

client.handleMessage = (packet, next) => {
  queue.push(packet);
  if (!writing) setImmediate(() => void write());
  writing = true;
  next(NO_AUTOMATIC_ACK);
};
await client.subscribeAsync('devices/+/telemetry', { qos: 1 });
