// The format of `dlq export`, `dlq import` and `dlq show --json`: an entry's fields, with its whole event.
import { z } from 'zod';
import { errorText } from '../error-text.js';
import { REASONS } from '../event-fault.js';
import { bytesOf } from '../event.js';
import { envelopeToJson, eventFromJson, fieldFromJson, fieldToJson } from '../field-json.js';
import { NAME } from '../names.js';
import { joinPath } from '../table/problems.js';
import { DEAD_LETTER_ID, type DeadLetter } from './dead-letter.js';

const FORMAT_VERSION = 1;

const name = z.string().regex(NAME);
const short = z.string().max(1000);
const time = z.iso.datetime();
const field = z.union([z.string(), z.null(), z.object({ base64: z.base64() })]);

const exported = z.object({
  v: z.literal(FORMAT_VERSION),
  id: z.string().regex(DEAD_LETTER_ID),
  eventId: short,
  route: name,
  destination: name.nullable(),
  reason: z.enum(REASONS),
  error: short,
  field: short.optional(),
  failedAt: time,
  attempts: z.int().nonnegative(),
  parks: z
    .string()
    .regex(/^[0-9a-f]{32}$/)
    .optional(),
  source: z.object({
    broker: name,
    topic: short,
    position: short.optional(),
    time: z.string().refine((text) => !Number.isNaN(Date.parse(text))),
    run: name.optional(),
  }),
  replays: z.int().positive().optional(),
  firstFailedAt: time.optional(),
  delivered: z.array(name).optional(),
  event: z.object({
    topic: z.string(),
    key: field,
    headers: z.array(z.tuple([z.string(), field])),
    retain: z.boolean().optional(),
    payload: field,
  }),
});

export function exportLetter({ entry, event }: DeadLetter): object {
  return { v: FORMAT_VERSION, ...entry, event: { ...envelopeToJson(event), payload: fieldToJson(event.payload) } };
}

/** Throws an error that names the field at fault. */
export function importLetter(line: string): DeadLetter {
  let json: unknown;
  try {
    json = JSON.parse(line);
  } catch (cause) {
    throw new Error(`this is not a line of \`dlq export\`: ${errorText(cause)}`, { cause });
  }
  const { data, error } = exported.safeParse(json);
  if (!data)
    throw new Error(
      `${joinPath((error.issues[0]?.path ?? []) as string[]) || 'the line'} is not as \`dlq export\` writes it: ${error.issues[0]?.message}`,
    );
  const { event, ...fields } = data;
  const text = fieldFromJson(event.payload);
  const payload = text === null ? null : bytesOf(text);
  return { entry: { ...omitVersion(fields), bytes: payload?.length ?? null }, event: eventFromJson(event, payload) };
}

function omitVersion<T extends { v?: unknown }>(fields: T): Omit<T, 'v'> {
  delete fields.v;
  return fields;
}
