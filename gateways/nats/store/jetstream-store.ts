import type { HistoryRecord } from '../../../router/dead-letters/history.js';
import type { MarkTable } from '../../../router/marks/mark-table.js';
import type { Positions, Store } from '../../../router/store.js';
import { endpointsOf } from '../../../router/table/broker-schema.js';
import type { Table } from '../../../router/table/table.js';
import { Connection } from '../connection.js';
import { NATS_URL } from '../settings.js';
import { JetStreamDeadLetters } from './dead-letters.js';
import { connectToFolder } from './embedded.js';
import { areaOf, bucketOf, decodeRecord, encodeRecord, type Area } from './layout.js';
import { scan } from './reading.js';
import { Records } from './records.js';

/** Parts are written before their entry, and must not expire before it. */
const PARTS_OUTLIVE_MS = 60_000;

type StoreSettings = Pick<Table, 'name' | 'store' | 'deadLetters'>;

/** Connects to the table's store, on a connection of its own so that no route's traffic can hold it up. */
export async function openStore(table: StoreSettings): Promise<Store> {
  const { store } = table;
  if ('broker' in store)
    return new JetStreamStore(await Connection.open(endpointsOf(store.broker.settings, NATS_URL)), table);
  const { connection, release } = await connectToFolder(store.dir);
  return new JetStreamStore(connection, table, release);
}

class JetStreamStore implements Store {
  readonly broken: Promise<Error>;
  readonly deadLetters: JetStreamDeadLetters;
  readonly repaired: JetStreamDeadLetters;
  readonly #mesh: string;
  readonly #records: Records;
  readonly #positions: Area;
  readonly #history: Area;
  readonly #release: (() => Promise<void>) | undefined;

  constructor(
    connection: Connection,
    { name: mesh, store, deadLetters }: StoreSettings,
    release?: () => Promise<void>,
  ) {
    const records = new Records(connection, store.replicas);
    const { maxAge, maxBytes } = deadLetters;
    const partsAge = maxAge && maxAge + PARTS_OUTLIVE_MS;
    this.broken = connection.broken;
    this.deadLetters = new JetStreamDeadLetters(
      records,
      areaOf(mesh, 'dead-letters', deadLetters),
      areaOf(mesh, 'dead-letter-parts', { maxAge: partsAge, maxBytes }),
    );
    this.repaired = new JetStreamDeadLetters(
      records,
      areaOf(mesh, 'repaired-letters', { maxAge }),
      areaOf(mesh, 'repaired-letter-parts', { maxAge: partsAge }),
    );
    this.#mesh = mesh;
    this.#records = records;
    this.#positions = areaOf(mesh, 'positions');
    this.#history = areaOf(mesh, 'history');
    this.#release = release;
  }

  async prepare(): Promise<void> {
    await this.deadLetters.prepare();
    await this.#records.ensure(this.#positions);
  }

  async openMarks(name: readonly string[], windowMs: number): Promise<MarkTable> {
    const records = this.#records;
    const bucket = bucketOf([this.#mesh, ...name], windowMs);
    await records.ensure(bucket);
    return {
      broken: this.broken,
      close: () => Promise.resolve(),
      async read(key) {
        const record = await records.read(bucket, key);
        return record && { value: record.data.toString(), revision: String(record.sequence) };
      },
      write: async (key, value, revision) =>
        (await records.write(bucket, key, value, Number(revision ?? 0)))?.toString(),
    };
  }

  async writeHistory(record: HistoryRecord): Promise<void> {
    await this.#records.ensure(this.#history);
    await this.#records.write(this.#history, record.id, encodeRecord(record));
  }

  async *readHistory(): AsyncGenerator<HistoryRecord> {
    for await (const page of scan(this.#records.connection, this.#history.stream))
      for (const { data } of page) yield decodeRecord<HistoryRecord>(data);
  }

  async readPositions(reader: string, broker: string): Promise<Positions | undefined> {
    const record = await this.#records.read(this.#positions, `${reader}.${broker}`);
    return record && decodeRecord<Positions>(record.data);
  }

  async writePositions(positions: Positions): Promise<void> {
    await this.#records.write(this.#positions, `${positions.reader}.${positions.broker}`, encodeRecord(positions));
  }

  async close(): Promise<void> {
    await this.#records.connection.close();
    await this.#release?.();
  }
}
