import { errorText } from '../error-text.js';
import type { Source } from '../gateway.js';
import type { Log } from '../log.js';
import type { Positions, Store } from '../store.js';
import type { Supervisor } from './supervisor.js';

const RETRY_MS = 10_000;

type Owner = Pick<Positions, 'reader' | 'broker'>;

/** Records a source's names in the store, whenever that is up. The route does not wait for it. */
export async function recordPositions(owner: Owner, source: Source, store: Supervisor<Store>, log: Log): Promise<void> {
  const over = new AbortController();
  void source.broken.then(() => over.abort());
  while (source.positionNames.length > 0 && !over.signal.aborted) {
    try {
      if (store.current) return await update(owner, source, store.current);
    } catch (error) {
      if (!over.signal.aborted)
        log.warn("Could not record the source's names in the store", { error: errorText(error) });
    }
    await store.changed.wait(RETRY_MS, over.signal);
  }
}

async function update(owner: Owner, { positionNames, subscriptions }: Source, store: Store): Promise<void> {
  const before = await store.readPositions(owner.reader, owner.broker);
  const filters = subscriptions?.filters ?? [];
  // A filter from an earlier table would go on bringing events, and a second copy of those that a new one matches.
  const stale = before?.filters.filter((filter) => !filters.includes(filter)) ?? [];
  if (stale.length > 0) await subscriptions?.drop(stale);
  const now = { ...owner, names: [...new Set([...(before?.names ?? []), ...positionNames])], filters };
  if (JSON.stringify(now) !== JSON.stringify(before)) await store.writePositions(now);
}
