import type { DeadLetter } from '../../router/dead-letters/dead-letter.js';
import { EMPTY } from '../../router/event.js';
import { envelopeToJson, fieldToJson } from '../../router/field-json.js';
import { clip, plural, printable, quote } from '../../router/printable.js';
import { columns, print, printJson, styled, write } from '../output.js';
import { showField, showPayload } from '../show-bytes.js';
import { withStore } from '../store.js';
import { followDev, loadTable } from '../table.js';
import type { CommonOptions } from '../usage/define.js';

export default async function show(options: CommonOptions & { readonly raw?: boolean }, id: string): Promise<void> {
  const letter = await withStore(followDev(loadTable(options)), ({ deadLetters }) => deadLetters.get(id));
  if (!letter)
    throw new Error(`there is no dead letter ${quote(id)}. \`meshyard dlq list\` has the ids in its first column`);
  const { entry, event } = letter;
  if (options.raw) return write(event.payload ?? EMPTY);
  if (options.json)
    return printJson({ ...entry, event: { ...envelopeToJson(event), payload: fieldToJson(event.payload) } });
  await print(
    ...columns(facts(letter)),
    '',
    styled('bold', `Payload${entry.bytes === null ? '' : ` (${plural(entry.bytes, 'byte')})`}`),
    ...showPayload(event.payload),
  );
}

function facts({ entry, event }: DeadLetter): string[][] {
  const rows: [string, string | undefined][] = [
    ['Dead letter', entry.id],
    ['Route', entry.route],
    ['Destination', entry.destination ?? '(all: it failed before one was chosen)'],
    ['Reason', entry.reason],
    ['Error', entry.error],
    ['Field', entry.field],
    ['Failed at', `${entry.failedAt}, after ${plural(entry.attempts, 'attempt')}`],
    ['Event id', entry.eventId],
    ['Source', `${entry.source.broker} ${entry.source.topic}`],
    ['Position', entry.source.position],
    ['Key', event.key === null ? undefined : showField(event.key)],
    ...event.headers.map(([name, value]): [string, string] => ['Header', `${name}: ${showField(value)}`]),
  ];
  return rows.flatMap(([label, value]) => (value === undefined ? [] : [[label, printable(clip(value, 2000))]]));
}
