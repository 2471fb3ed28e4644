import type { DeadLetterEntry } from '../../router/dead-letters/dead-letter.js';
import { NAME } from '../../router/names.js';
import { clip, plural, printable } from '../../router/printable.js';
import { print, printJson, say, styled } from '../output.js';
import { withStore } from '../store.js';
import { followDev, loadTable } from '../table.js';
import { UsageError } from '../usage-error.js';
import type { CommonOptions } from '../usage/define.js';

interface Options extends CommonOptions {
  readonly route?: string;
  readonly destination?: string;
  readonly reason?: string;
  readonly limit?: number;
}

export default async function list(options: Options): Promise<void> {
  const { route, destination, reason, limit = Infinity, json } = options;
  if (route !== undefined && !NAME.test(route)) throw new UsageError("--route takes a route's name");
  const table = followDev(loadTable(options));
  const places = table.routes.flatMap(({ name, destinations }) => destinations.map((to) => `${name}/${to.name}`));
  const width = Math.max('ROUTE/DESTINATION'.length, ...places.map(({ length }) => length));
  const row = (id: string, time: string, place: string, why: string, error: string): string =>
    [id.padEnd(20), time.padEnd(20), place.padEnd(width), why.padEnd(10), error].join('  ');

  let count = 0;
  await withStore(table, async ({ deadLetters }) => {
    for await (const entry of deadLetters.list(route)) {
      if (
        (destination !== undefined && entry.destination !== destination) ||
        (reason !== undefined && entry.reason !== reason)
      )
        continue;
      if (count++ === 0 && !json)
        await print(styled('bold', row('ID', 'FAILED AT', 'ROUTE/DESTINATION', 'REASON', 'ERROR')));
      await (json
        ? printJson(entry)
        : print(
            fit(
              row(entry.id, entry.failedAt.replace(/\.\d+/, ''), placeOf(entry), entry.reason, printable(entry.error)),
            ),
          ));
      if (count >= limit) break;
    }
  });
  if (json) return;
  const filtered = (route ?? destination ?? reason) !== undefined;
  say(
    count === 0
      ? `No dead letters${filtered ? ' match' : ''}.`
      : `${plural(count, 'dead letter')}. See one with \`meshyard dlq show ID\`.`,
  );
}

function placeOf({ route, destination }: DeadLetterEntry): string {
  return destination === null ? route : `${route}/${destination}`;
}

function fit(line: string): string {
  return process.stdout.isTTY ? clip(line, Math.max(process.stdout.columns, 140)) : line;
}
