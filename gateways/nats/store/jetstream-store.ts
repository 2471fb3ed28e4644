import { DiscardPolicy, StorageType } from 'nats';
import { errorCode } from '../../../router/error-text.js';
import type { Positions, Store } from '../../../router/store.js';
import { endpointsOf } from '../../../router/table/broker-schema.js';
import type { Table } from '../../../router/table/table.js';
import { Connection, TIMEOUT_MS, plainly } from '../connection.js';
import { NATS_URL } from '../settings.js';
import { ensureStream } from '../streams.js';
import { JetStreamDeadLetters } from './dead-letters.js';
import { connectToFolder } from './embedded.js';
import { areaOf, decodeRecord, encodeRecord, type Area } from './layout.js';
import { readLast } from './reading.js';

/** Connects to the table's store, on a connection of its own so that no route's traffic can hold it up. */
export async function openStore({ name, store }: Pick<Table, 'name' | 'store'>): Promise<Store> {
  if ('broker' in store)
    return new JetStreamStore(
      await Connection.open(endpointsOf(store.broker.settings, NATS_URL)),
      name,
      store.replicas,
    );
  const { connection, release } = await connectToFolder(store.dir);
  return new JetStreamStore(connection, name, store.replicas, release);
}

/** Each kind of record has a stream that keeps the last message of every subject, and never drops one for room. */
class JetStreamStore implements Store {
  readonly broken: Promise<Error>;
  readonly deadLetters: JetStreamDeadLetters;
  readonly #connection: Connection;
  readonly #positions: Area;
  readonly #replicas: number;
  readonly #release: (() => Promise<void>) | undefined;

  constructor(connection: Connection, mesh: string, replicas: number, release?: () => Promise<void>) {
    this.broken = connection.broken;
    this.deadLetters = new JetStreamDeadLetters(connection, mesh, (subject, data) => this.#write(subject, data));
    this.#connection = connection;
    this.#positions = areaOf(mesh, 'positions');
    this.#replicas = replicas;
    this.#release = release;
  }

  async prepare(): Promise<void> {
    for (const { stream, prefix } of [...this.deadLetters.areas, this.#positions]) {
      await ensureStream(this.#connection, {
        name: stream,
        subjects: [`${prefix}.>`],
        storage: StorageType.File,
        num_replicas: this.#replicas,
        max_msgs_per_subject: 1,
        discard: DiscardPolicy.New,
      });
    }
  }

  async readPositions(reader: string, broker: string): Promise<Positions | undefined> {
    const data = await readLast(this.#connection, this.#positions, `${reader}.${broker}`);
    return data && decodeRecord<Positions>(data);
  }

  writePositions(positions: Positions): Promise<void> {
    return this.#write(`${this.#positions.prefix}.${positions.reader}.${positions.broker}`, encodeRecord(positions));
  }

  async close(): Promise<void> {
    await this.#connection.close();
    await this.#release?.();
  }

  async #write(subject: string, data: string | Buffer): Promise<void> {
    const publish = this.#connection.client.jetstream({ timeout: TIMEOUT_MS }).publish(subject, data);
    // Someone may have deleted the stream. It is made again for the next attempt.
    await publish.catch((error: unknown) =>
      ['503', 'TIMEOUT'].includes(String(errorCode(error))) ? this.prepare() : undefined,
    );
    // The client takes any responder's `{}` for a confirmation.
    if (!((await plainly(publish)).seq > 0)) throw new Error(`something other than a stream answers on ${subject}`);
  }
}
