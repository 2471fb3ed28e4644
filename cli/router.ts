import { AdminServer } from '../console/admin-server.js';
import { Surroundings } from '../router/delivery/surroundings.js';
import type { Log } from '../router/log.js';
import { Mesh } from '../router/mesh.js';
import { suggest } from '../router/suggest.js';
import { parseAddress } from '../router/table/scalars.js';
import { narrow, readersOf, type Table } from '../router/table/table.js';
import { sleep } from '../router/waiting.js';
import { checkHandlerNames, partsFor, type Handlers } from './parts.js';
import { UsageError } from './usage-error.js';

export interface RouterOptions {
  /** Handlers as functions, by consumer. Each takes the place of the table's `handler` or `webhook`. */
  readonly handlers?: Handlers | undefined;
  /** Runs only these routes and consumers. */
  readonly only?: readonly string[] | undefined;
  /** The admin port as `host:port`, in place of the table's, or `false` for none. */
  readonly listen?: string | false | undefined;
}

/** A running table. */
export interface Router {
  /** Undefined with `listen: false`. */
  readonly adminUrl: string | undefined;
  /** Why it is not ready, as in `/readyz`. Empty when it is. */
  problems(): string[];
  /** Resolves once every route is subscribed and able to deliver. Rejects with the problems if that takes longer. */
  ready(timeoutMs?: number): Promise<void>;
  /** Finishes or hands back what is in flight, and closes everything. Safe to repeat. */
  stop(): Promise<void>;
}

/** Wires a table to its gateways, its store, its handlers and the admin port. */
export async function launch(
  whole: Table,
  { only, listen, handlers }: RouterOptions,
  log: Log,
): Promise<Router & { readonly mesh: Mesh }> {
  checkHandlerNames(whole, handlers);
  const table = select(whole, only);
  const address = typeof listen === 'string' ? parseAddress(listen) : table.admin.listen;
  if (!address) throw new UsageError('--listen takes a host and port, such as 127.0.0.1:9464');
  const parts = await partsFor(table, { handlers });
  const admin = listen === false ? undefined : await AdminServer.listen(address);
  for (const warning of table.warnings) log.warn(warning);
  const mesh = new Mesh(await Surroundings.open(table, parts, log));
  admin?.serve(mesh);

  let stopped: Promise<void> | undefined;
  return {
    mesh,
    adminUrl: admin?.url,
    problems: () => mesh.problems(),
    async ready(timeoutMs = Infinity) {
      const started = performance.now();
      for (let problems; (problems = mesh.problems()).length > 0;) {
        const waited = performance.now() - started;
        if (stopped || waited > timeoutMs) throw new Error(`the router is not ready: ${problems.join('; ')}`);
        await sleep(waited < 5000 ? 20 : 250);
      }
    },
    stop: () => (stopped ??= mesh.stop().then(() => admin?.close())),
  };
}

function select(table: Table, only: RouterOptions['only']): Table {
  if (!only) return table;
  const names = readersOf(table).map(({ name }) => name);
  const wanted = only.flatMap((list) => list.split(','));
  const unknown = wanted.find((name) => !names.includes(name));
  if (unknown !== undefined)
    throw new UsageError(`--only: the table has no route or consumer "${unknown}". ${suggest(unknown, names)}`);
  return narrow(table, wanted);
}
