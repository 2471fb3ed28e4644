import { byTopic, type TopicPartition } from './cluster.js';
import { Encoder } from './kafkajs.js';
import type { Node } from './node.js';

const PRODUCE = { apiKey: 0, apiVersion: 7, apiName: 'Produce' };
const ALL_REPLICAS = -1;
const BROKER_TIMEOUT_MS = 8000;
/** A large request gets time to cross a link as slow as this. */
const SLOWEST_BYTES_PER_MS = 200;

/** Sends one batch to each partition, and resolves with each one's error code. */
export async function produce<T extends TopicPartition & { readonly batch: Buffer }>(
  node: Node,
  writes: readonly T[],
): Promise<Map<T, number>> {
  const topics = byTopic(writes);
  const bytes = writes.reduce((sum, { batch }) => sum + batch.length + 300, 0);
  const body = new Encoder(bytes)
    .writeString(null)
    .writeInt16(ALL_REPLICAS)
    .writeInt32(BROKER_TIMEOUT_MS)
    .writeInt32(topics.length);
  for (const { topic, partitions } of topics) {
    body.writeString(topic).writeInt32(partitions.length);
    for (const { partition, batch } of partitions) body.writeInt32(partition).writeBytes(batch);
  }

  const codes = new Map<string, number>();
  const timeout = BROKER_TIMEOUT_MS + 2000 + bytes / SLOWEST_BYTES_PER_MS;
  await node.send(
    PRODUCE,
    body,
    (reader) => {
      reader.array(() => {
        const topic = reader.string();
        reader.array(() => {
          codes.set(`${topic}:${reader.int32()}`, reader.int16());
          reader.skip(24); // base offset, append time, log start offset
        });
      });
      // kafkajs holds the connection's next requests back for as long as this says.
      return { clientSideThrottleTime: reader.int32() };
    },
    timeout,
  );
  return new Map(writes.map((write) => [write, codes.get(`${write.topic}:${write.partition}`) ?? -1]));
}
