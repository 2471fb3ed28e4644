import { AckPolicy, DeliverPolicy, nanos, type ConsumerInfo, type JsMsg } from 'nats';
import { TIMEOUT_MS, orMissing, plainly, type Connection } from '../connection.js';

const PAGE = 1000;

/** Lends a consumer that takes nothing, and that the server clears away should we die first. */
async function withCursor<T>(
  connection: Connection,
  stream: string,
  filter: string,
  from: number,
  use: (cursor: ConsumerInfo) => Promise<T> | T,
): Promise<T> {
  const { consumers } = connection.manager;
  const cursor = await plainly(
    consumers.add(stream, {
      filter_subject: filter,
      ack_policy: AckPolicy.None,
      deliver_policy: DeliverPolicy.StartSequence,
      opt_start_seq: from,
      inactive_threshold: nanos(30_000),
      mem_storage: true,
      num_replicas: 1,
    }),
  );
  try {
    return await use(cursor);
  } finally {
    await consumers.delete(stream, cursor.name).catch(() => undefined);
  }
}

export function countMessages(connection: Connection, stream: string, filter: string): Promise<number> {
  return withCursor(connection, stream, filter, 1, (cursor) => cursor.num_pending);
}

/** The messages that are there when it starts, oldest first. Each page stands alone, so a slow reader holds nothing open. */
export async function* scan(connection: Connection, stream: string, filter: string, after = 0): AsyncGenerator<JsMsg> {
  const last = (await orMissing(connection.manager.streams.info(stream)))?.state.last_seq ?? 0;
  for (let from = after + 1; from <= last;) {
    const page = await withCursor(connection, stream, filter, from, (cursor) => readPage(connection, cursor));
    if (!page) return;
    yield* page.filter(({ seq }) => seq <= last);
    from = (page.at(-1)?.seq ?? from - 1) + 1;
  }
}

/** Undefined at the end. A page can come short, or empty, when messages are removed under it. */
async function readPage({ client }: Connection, cursor: ConsumerInfo): Promise<JsMsg[] | undefined> {
  if (cursor.num_pending === 0) return undefined;
  const consumer = client.jetstream().consumers.getPullConsumerFor(cursor);
  const page = [];
  for await (const message of await consumer.fetch({
    max_messages: Math.min(cursor.num_pending, PAGE),
    expires: TIMEOUT_MS,
  }))
    page.push(message);
  return page;
}
