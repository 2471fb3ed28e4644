import type { MarkTable } from '../../router/marks/mark-table.js';
import type { MarkSettings } from '../../router/table/consumer-schema.js';

/** Connects to marks in a database. Its client library is loaded only for a table that uses it. */
export async function openMarks(
  { store, url = '', window }: MarkSettings,
  scope: string,
  transactions: number,
): Promise<MarkTable> {
  if (store === 'redis') return (await import('./redis.js')).openRedisMarks(url, scope, window);
  return (await import('./postgres.js')).PostgresMarks.open(url, scope, window, transactions);
}

/** Looks for settings that lose marks. Rejects if the database cannot be reached. */
export async function inspectMarks({ store, url = '' }: MarkSettings): Promise<string[]> {
  if (store === 'redis') return (await import('./redis.js')).inspectRedis(url);
  return (await import('./postgres.js')).inspectPostgres(url);
}
