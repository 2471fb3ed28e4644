import { RunningRoute } from './delivery/running-route.js';
import type { Surroundings } from './delivery/surroundings.js';
import { readersOf, type Table } from './table/table.js';
import { atMost } from './waiting.js';

/** A scrape must not hang on a broker that does. */
const ASK_MS = 1000;

/** `process` leaves out the destinations and the store. */
export type ReadinessScope = 'all' | 'process';

/** A running table. It never fails by itself: whatever is down is waited for. */
export class Mesh {
  readonly table: Table;
  readonly around: Surroundings;
  /** Its consumers too. */
  readonly routes: readonly RunningRoute[];
  #deadLettersWaiting = new Map<string, number>();
  #stopped: Promise<void> | undefined;

  constructor(around: Surroundings) {
    this.table = around.table;
    this.around = around;
    this.routes = readersOf(around.table).map((reader) => new RunningRoute(reader, around));
  }

  /** Why the mesh is not ready. Empty when it is. */
  problems(scope: ReadinessScope = 'all'): string[] {
    if (this.#stopped) return ['the router is stopping'];
    const problems: string[] = [];
    const note = (where: string, problem: string | undefined): unknown =>
      problem !== undefined && problems.push(`${where}: ${problem}`);
    if (scope === 'all') note('store', this.around.store.problem);
    for (const { name, route, source, outlets, deadLetterProblem } of this.routes) {
      note(`${route.kind} ${name}: source on ${route.source.broker.name}`, source.problem);
      if (scope === 'process') continue;
      for (const { title, problem } of outlets) note(`${route.kind} ${name}: ${title}`, problem);
      if (this.around.store.isUp) note(`${route.kind} ${name}: dead letters`, deadLetterProblem);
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
    const counting = this.around.store.current?.deadLetters.count(this.routes.map(({ name }) => name));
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
    await this.around.close();
  }
}
