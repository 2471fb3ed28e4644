import { whoAmI } from '../router/dead-letters/history.js';
import { keyOf } from '../router/replicas/board.js';
import { askReplicas } from '../router/replicas/overview.js';
import type { ReplicaReport, RouteReport } from '../router/running/report.js';
import type { BoardStore } from '../router/store.js';
import { sleep } from '../router/waiting.js';
import { print, printJson, say } from './output.js';
import { withStore } from './store.js';
import { followDev, loadTable, readerNamed } from './table.js';
import type { CommonOptions } from './usage/define.js';

/** Longer than a route takes to finish what it has in flight. */
const PATIENCE_MS = 10_000;

/** Puts it on the board, and waits until the replicas have acted on it. */
export async function setPaused(options: CommonOptions, name: string, paused: boolean): Promise<void> {
  const table = followDev(loadTable(options));
  const reader = readerNamed(table, name);
  const late = await withStore(table, async ({ board }) => {
    await board.prepare();
    await board.write(keyOf('pause', name), paused ? { who: whoAmI(), at: new Date().toISOString() } : undefined);
    return lateReplicas(
      board,
      (route) => route.name === name && (route.paused !== paused || (paused && route.delivers)),
    );
  });
  if (late.length > 0) say(`warning: not yet confirmed by ${late.join(', ')}`);
  if (options.json) return printJson({ name, paused, unconfirmed: late });
  await print(paused ? `Paused ${name}, until \`meshyard resume ${name}\`.` : `Resumed ${name}.`);
  const { broker } = reader.source;
  if (!paused || broker.capabilities.history || (reader.kind === 'route' && reader.buffer)) return;
  const { unconfirmed, sharing } = broker.capabilities;
  const fate =
    sharing === 'callers' ? 'answers its senders with 503' : 'queues its events, and may drop them past its limit';
  say(`Meanwhile ${broker.name} ${unconfirmed ? 'keeps none of its events' : fate}.`);
}

async function lateReplicas(board: BoardStore, isLate: (route: RouteReport) => boolean): Promise<string[]> {
  for (const deadline = performance.now() + PATIENCE_MS; ; await sleep(50)) {
    const { answers, silent } = await askReplicas<ReplicaReport>(board, 'status', 3000);
    const late = answers.filter(({ routes }) => routes.some(isLate)).map(({ replica }) => replica);
    if (late.length === 0 || performance.now() > deadline) return [...late, ...silent];
  }
}
