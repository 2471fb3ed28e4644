import type { StreamInfo } from 'nats';
import type { ReadRequest, Receiver, Source } from '../../router/gateway.js';
import { deferred } from '../../router/waiting.js';
import type { Connection } from './connection.js';
import { openDurable } from './durable.js';
import type { NatsFrom } from './settings.js';
import { StreamReader } from './stream-reader.js';
import { streamsFor } from './streams.js';

const REDISCOVER_MS = 30_000;

const identityOf = (streams: readonly StreamInfo[]): string =>
  streams.map(({ config }) => `${config.name} ${config.subjects?.join(' ')}`).join('\n');

/** Reads every stream that stores the request's topics, each through a durable of its own. */
export async function openStreamSource(
  connection: Connection,
  request: ReadRequest<NatsFrom>,
  ackWait: number,
  receiver: Receiver,
): Promise<Source> {
  const discover = (): Promise<StreamInfo[]> => streamsFor(connection, request.patterns, request.settings.stream);
  const streams = await discover();
  const durables = await Promise.all(
    streams.map(async (stream) => ({ stream, durable: await openDurable(connection, stream, request, ackWait) })),
  );
  if (connection.client.isClosed()) throw await connection.broken;

  const broken = deferred<Error>();
  const readers = durables.map(
    (opened) =>
      new StreamReader({ ...opened, connection, receiver, ordered: request.ordered, onBroken: broken.resolve }),
  );
  const unwatch = connection.watch({ closed: broken.resolve });
  const rediscover = async (): Promise<void> => {
    const now = await discover().catch(() => streams);
    if (identityOf(now) !== identityOf(streams))
      broken.resolve(new Error('the streams that store its topics have changed'));
  };
  const timer = request.patterns.every(({ isLiteral }) => isLiteral)
    ? undefined
    : setInterval(() => void rediscover(), REDISCOVER_MS);

  return {
    broken: broken.promise,
    positionNames: readers.map(({ name }) => name),
    lag: async () => (await Promise.all(readers.map((reader) => reader.lag()))).reduce((sum, lag) => sum + lag, 0),
    pause: () => readers.forEach((reader) => reader.pause()),
    resume: () => readers.forEach((reader) => reader.resume()),
    async close() {
      broken.resolve(new Error('closed'));
      clearInterval(timer);
      unwatch();
      for (const reader of readers) reader.close();
      await connection.flush();
    },
  };
}
