import type { ReplicaReport, RouteReport } from '../running/report.js';
import type { BoardStore } from '../store.js';
import { sleep } from '../waiting.js';
import { keyOf } from './board.js';
import { askReplicas } from './overview.js';

/** Longer than a route takes to finish what it has in flight. */
const PATIENCE_MS = 10_000;

/** Puts it on the board, and waits until the replicas have acted on it. Resolves with those that have not. */
export async function steer(board: BoardStore, name: string, paused: boolean, who: string): Promise<string[]> {
  await board.prepare();
  await board.write(keyOf('pause', name), paused ? { who, at: new Date().toISOString() } : undefined);
  return lateReplicas(board, (route) => route.name === name && (route.paused !== paused || (paused && route.delivers)));
}

async function lateReplicas(board: BoardStore, isLate: (route: RouteReport) => boolean): Promise<string[]> {
  for (const deadline = performance.now() + PATIENCE_MS; ; await sleep(50)) {
    const { answers, silent } = await askReplicas<ReplicaReport>(board, 'status', 3000);
    const late = answers.filter(({ routes }) => routes.some(isLate)).map(({ replica }) => replica);
    if (late.length === 0 || performance.now() > deadline) return [...late, ...silent];
  }
}
