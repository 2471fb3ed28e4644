import { Link } from './delivery/link.js';
import { RunningRoute } from './delivery/running-route.js';
import { Supervisor } from './delivery/supervisor.js';
import type { Gateway } from './gateway.js';
import { withFields, type Log } from './log.js';
import type { Store } from './store.js';
import type { Broker, Table } from './table/table.js';
import { atMost } from './waiting.js';

/** A scrape must not hang on a broker that does. */
const ASK_MS = 1000;

/** `process` leaves out the destinations and the store. */
export type ReadinessScope = 'all' | 'process';

/** A running table. It never fails by itself: whatever is down is waited for. */
export class Mesh {
  readonly table: Table;
  readonly links: ReadonlyMap<string, Link>;
  readonly routes: readonly RunningRoute[];
  readonly #store: Supervisor<Store>;
  #deadLettersWaiting = new Map<string, number>();
  #stopped: Promise<void> | undefined;

  private constructor(table: Table, gateways: Map<string, Gateway>, openStore: () => Promise<Store>, log: Log) {
    this.table = table;
    this.links = new Map(
      [...gateways].map(([broker, gateway]) => [broker, new Link(gateway, withFields(log, { broker }))]),
    );
    this.#store = new Supervisor({ what: 'Store', log, open: () => openStore().then(prepared) });
    const linkTo = (broker: Broker): Link => this.links.get(broker.name) as Link;
    this.routes = table.routes.map(
      (route) => new RunningRoute(route, { mesh: table.name, store: this.#store, log, linkTo }),
    );
  }

  /** Resolves without waiting for any broker. */
  static async start(table: Table, openStore: () => Promise<Store>, log: Log): Promise<Mesh> {
    const gateways = new Map<string, Gateway>();
    for (const { name, protocol, settings } of table.brokers.values()) {
      gateways.set(name, await protocol.createGateway(settings, withFields(log, { broker: name })));
    }
    return new Mesh(table, gateways, openStore, log);
  }

  /** Why the mesh is not ready. Empty when it is. */
  problems(scope: ReadinessScope = 'all'): string[] {
    if (this.#stopped) return ['the router is stopping'];
    const problems: string[] = [];
    const note = (where: string, problem: string | undefined): unknown =>
      problem !== undefined && problems.push(`${where}: ${problem}`);
    if (scope === 'all') note('store', this.#store.problem);
    for (const { name, route, source, outboxes, deadLetterProblem } of this.routes) {
      note(`route ${name}: source on ${route.source.broker.name}`, source.problem);
      if (scope === 'process') continue;
      outboxes.forEach((outbox, index) =>
        note(`route ${name}: destination ${outbox.name} on ${route.destinations[index]?.broker.name}`, outbox.problem),
      );
      if (this.#store.isUp) note(`route ${name}: dead letters`, deadLetterProblem);
    }
    return problems;
  }

  /** By route, for the sources that can tell. */
  async lags(): Promise<Map<string, number>> {
    const lags = new Map<string, number>();
    const ask = async ({ name, source }: RunningRoute): Promise<void> => {
      const lag = source.current && (await atMost(ASK_MS, source.current.lag()));
      if (lag !== undefined) lags.set(name, lag);
    };
    await Promise.all(this.routes.map(ask));
    return lags;
  }

  /** By route. The last known figures stand while the store is unreachable. */
  async deadLettersWaiting(): Promise<Map<string, number>> {
    const counting = this.#store.current?.deadLetters.count(this.routes.map(({ name }) => name));
    if (counting)
      await atMost(
        ASK_MS,
        counting.then((counts) => (this.#deadLettersWaiting = counts)),
      );
    return this.#deadLettersWaiting;
  }

  /** Finishes or hands back what is in flight. Safe to repeat. */
  stop(): Promise<void> {
    return (this.#stopped ??= this.#stop());
  }

  async #stop(): Promise<void> {
    await Promise.all(this.routes.map((route) => route.stop()));
    await Promise.all([this.#store, ...this.links.values()].map((supervisor) => supervisor.stop()));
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
