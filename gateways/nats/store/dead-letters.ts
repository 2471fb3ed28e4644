import { hash } from 'node:crypto';
import { decodeBody, encodeBody } from '../../../router/dead-letters/body.js';
import { DEAD_LETTER_ID, type DeadLetter, type DeadLetterEntry } from '../../../router/dead-letters/dead-letter.js';
import type { DeadLetterStore } from '../../../router/store.js';
import { orMissing, type Connection } from '../connection.js';
import { areaOf, decodeRecord, encodeRecord, type Area } from './layout.js';
import { countMessages, readLast, scan } from './reading.js';

/** Listing reads whole records, so only a small body stays in one. */
const INLINE_BYTES = 4096;
const PART_BYTES = 512 * 1024;

type Body = { readonly base64: string } | { readonly parts: number; readonly sha256: string };

interface DeadLetterRecord {
  readonly entry: DeadLetterEntry;
  readonly body: Body;
}

/** One message for each entry, on a subject of its own. A large body is cut into parts, in a second stream. */
export class JetStreamDeadLetters implements DeadLetterStore {
  readonly areas: readonly [entries: Area, parts: Area];
  readonly #connection: Connection;
  readonly #write: (subject: string, data: string | Buffer) => Promise<void>;
  #counted: { readonly state: string; readonly counts: Map<string, number> } | undefined;

  constructor(connection: Connection, mesh: string, write: (subject: string, data: string | Buffer) => Promise<void>) {
    this.areas = [areaOf(mesh, 'dead-letters'), areaOf(mesh, 'dead-letter-parts')];
    this.#connection = connection;
    this.#write = write;
  }

  async put({ entry, event }: DeadLetter): Promise<void> {
    const bytes = encodeBody(event);
    const inline = bytes.length <= Math.min(INLINE_BYTES, this.#connection.maxPayload / 8);
    // The entry goes last, so one that can be listed is always whole.
    const body = inline ? { base64: bytes.toString('base64') } : await this.#putParts(entry.id, bytes);
    await this.#write(`${this.areas[0].prefix}.${entry.route}.${entry.id}`, encodeRecord({ entry, body }));
  }

  async *list(route = '*'): AsyncGenerator<DeadLetterEntry> {
    const [{ stream, prefix }] = this.areas;
    for await (const { data } of scan(this.#connection, stream, `${prefix}.${route}.*`))
      yield decodeRecord<DeadLetterRecord>(data).entry;
  }

  async get(id: string): Promise<DeadLetter | undefined> {
    const data = DEAD_LETTER_ID.test(id) ? await readLast(this.#connection, this.areas[0], `*.${id}`) : undefined;
    if (!data) return undefined;
    const { entry, body } = decodeRecord<DeadLetterRecord>(data);
    return {
      entry,
      event: decodeBody('base64' in body ? Buffer.from(body.base64, 'base64') : await this.#getParts(id, body)),
    };
  }

  async count(routes: readonly string[]): Promise<Map<string, number>> {
    const [{ stream, prefix }] = this.areas;
    const info = await orMissing(this.#connection.manager.streams.info(stream));
    const state = `${info?.created} ${info?.state.last_seq} ${info?.state.messages} ${routes.join()}`;
    if (this.#counted?.state === state) return this.#counted.counts;
    const counts = new Map<string, number>();
    let unaccounted = info?.state.messages ?? 0;
    for (const route of routes) {
      const count = unaccounted > 0 ? await countMessages(this.#connection, stream, `${prefix}.${route}.*`) : 0;
      counts.set(route, count);
      unaccounted -= count;
    }
    this.#counted = { state, counts };
    return counts;
  }

  async #putParts(id: string, bytes: Buffer): Promise<Body> {
    const size = Math.min(PART_BYTES, this.#connection.maxPayload - 256);
    const parts = Math.ceil(bytes.length / size);
    for (let part = 0; part < parts; part++)
      await this.#write(`${this.areas[1].prefix}.${id}.${part}`, bytes.subarray(part * size, (part + 1) * size));
    return { parts, sha256: hash('sha256', bytes) };
  }

  async #getParts(id: string, { parts, sha256 }: Exclude<Body, { base64: string }>): Promise<Buffer> {
    const pieces = [];
    for (let part = 0; part < parts; part++)
      pieces.push((await readLast(this.#connection, this.areas[1], `${id}.${part}`)) ?? new Uint8Array());
    const bytes = Buffer.concat(pieces);
    if (hash('sha256', bytes) !== sha256)
      throw new Error(
        `the body of the dead letter ${id} is damaged: the stream ${this.areas[1].stream} lacks a part of it`,
      );
    return bytes;
  }
}
