import type { Gateway } from '../gateway.js';
import { withFields, type Log } from '../log.js';
import type { MarkTable } from '../marks/mark-table.js';
import type { Store } from '../store.js';
import { SummarisingLog } from '../summarising-log.js';
import type { MarkSettings } from '../table/consumer-schema.js';
import type { Broker, Consumer, Route, Table } from '../table/table.js';
import { DedupingOutlet } from './deduping-outlet.js';
import type { Delivery } from './delivery.js';
import { Link } from './link.js';
import { Outbox } from './outbox.js';
import type { OnDone, Outlet, Result } from './outlet.js';
import { Supervisor } from './supervisor.js';

/** What the core needs from the folders that it may not import. */
export interface Parts {
  openStore(): Promise<Store>;
  /** For marks in a database. `scope` keeps one reader's apart from all others. */
  openMarks(settings: MarkSettings, scope: string, transactions: number): Promise<MarkTable>;
  openConsumer(consumer: Consumer, around: Surroundings, onDone: OnDone): Outlet;
}

/** What all routes and consumers of a table share, in a router or in a replay. */
export class Surroundings {
  readonly table: Table;
  readonly log: SummarisingLog;
  readonly links: ReadonlyMap<string, Link>;
  readonly store: Supervisor<Store>;
  readonly #parts: Parts;
  readonly #marks: Supervisor<MarkTable>[] = [];

  private constructor(table: Table, gateways: Map<string, Gateway>, parts: Parts, log: SummarisingLog) {
    this.table = table;
    this.log = log;
    this.links = new Map(
      [...gateways].map(([broker, gateway]) => [broker, new Link(gateway, withFields(log, { broker }))]),
    );
    this.store = new Supervisor({ what: 'Store', log, open: () => parts.openStore().then(prepared) });
    this.#parts = parts;
  }

  /** Resolves without waiting for any broker. */
  static async open(table: Table, parts: Parts, output: Log): Promise<Surroundings> {
    const log = new SummarisingLog(output);
    const gateways = new Map<string, Gateway>();
    for (const { name, protocol, settings } of table.brokers.values()) {
      gateways.set(name, await protocol.createGateway(settings, withFields(log, { broker: name })));
    }
    return new Surroundings(table, gateways, parts, log);
  }

  linkTo(broker: Broker): Link {
    return this.links.get(broker.name) as Link;
  }

  /** One for each of the reader's destinations. */
  openOutlets(
    reader: Route | Consumer,
    onDone: (outlet: string, delivery: Delivery, result: Result) => Promise<void> | void,
  ): Outlet[] {
    const onDoneAt = (outlet: string): OnDone => onDone.bind(undefined, outlet);
    if (reader.kind === 'consumer')
      return [this.#parts.openConsumer(reader, this, onDoneAt(reader.destinations[0].name))];
    const marks = reader.dedupe && this.openMarks(reader.name, reader.dedupe);
    return reader.destinations.map((destination) => {
      const log = withFields(this.log, { route: reader.name, destination: destination.name });
      const open = (done: OnDone): Outlet =>
        new Outbox({ route: reader, destination, link: this.linkTo(destination.broker), log, onDone: done });
      return marks ? new DedupingOutlet(marks, open, onDoneAt(destination.name)) : open(onDoneAt(destination.name));
    });
  }

  /** A reader's marks, kept connected until `close`. */
  openMarks(reader: string, settings: MarkSettings, transactions = 0): Supervisor<MarkTable> {
    const inStore = settings.url === undefined;
    const marks = new Supervisor({
      what: 'Mark store',
      log: withFields(this.log, { route: reader }),
      ...(inStore && { needs: this.store }),
      open: () =>
        inStore
          ? this.store.need().openMarks([reader, 'marks'], settings.window)
          : this.#parts.openMarks(settings, `${this.table.name}:${reader}`, transactions),
    });
    this.#marks.push(marks);
    return marks;
  }

  async close(): Promise<void> {
    await Promise.all([...this.#marks, this.store, ...this.links.values()].map((supervisor) => supervisor.stop()));
    this.log.close();
  }
}

async function prepared(store: Store): Promise<Store> {
  try {
    await store.prepare();
    return store;
  } catch (error) {
    await store.close();
    throw error;
  }
}
