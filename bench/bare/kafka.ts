// The least that does the job, with kafkajs as it comes: it commits after the write, and has no dead letter or metric.
import { Kafka, Partitioners, logLevel } from 'kafkajs';

const { KAFKA = '', INPUT = '', OUTPUT = '' } = process.env;
const kafka = new Kafka({ brokers: [KAFKA], logLevel: logLevel.NOTHING });
const producer = kafka.producer({ createPartitioner: Partitioners.DefaultPartitioner });
const consumer = kafka.consumer({ groupId: OUTPUT });
await producer.connect();
await consumer.subscribe({ topic: INPUT, fromBeginning: true });
await consumer.run({
  partitionsConsumedConcurrently: 6,
  async eachBatch({ batch }) {
    const messages = [];
    for (const { key, value } of batch.messages) {
      const { order_id, amount, items } = JSON.parse(String(value)) as {
        order_id: string;
        amount: number;
        items: unknown;
      };
      if (amount >= 10) messages.push({ key, value: JSON.stringify({ order_id, amount, items }) });
    }
    await producer.send({ topic: OUTPUT, messages });
  },
});
