// Confluent's schema registry API, as far as reading goes.
import type { IncomingMessage } from 'node:http';
import { errorText } from '../../error-text.js';
import { isRecord } from '../../formats/encode.js';
import { LIMITS } from '../../limits.js';
import { clip } from '../../printable.js';
import type { SchemaKind } from '../schema.js';
import type { SchemaText } from '../texts.js';

const TIMEOUT_MS = 5000;
/** A registry names no type for Avro. */
const KINDS = new Map<unknown, SchemaKind>([
  ['PROTOBUF', 'protobuf'],
  ['JSON', 'json'],
]);

export interface RegistrySettings {
  /** It may hold the login. */
  readonly registry: string;
  readonly username?: string | undefined;
  readonly password?: string | undefined;
  readonly token?: string | undefined;
}

/** A schema of the registry, with every other that it needs, under the names by which it refers to them. */
export interface Registered {
  readonly id: number;
  readonly kind: SchemaKind;
  readonly main: SchemaText;
  readonly references: readonly SchemaText[];
}

interface Answer {
  readonly id?: number;
  readonly schema: string;
  readonly schemaType?: string;
  readonly references?: readonly { name: string; subject: string; version: number }[] | null;
}

/** Every call rejects if the registry gives no proper answer. No message has the login. */
export class RegistryClient {
  /** Without the login. */
  readonly address: string;
  readonly #headers: Record<string, string> = { accept: 'application/vnd.schemaregistry.v1+json, application/json' };

  constructor({ registry, username, password, token }: RegistrySettings) {
    const url = new URL(registry);
    const login = `${username || decodeURIComponent(url.username)}:${password || decodeURIComponent(url.password)}`;
    if (token) this.#headers.authorization = `Bearer ${token.trim()}`;
    else if (login !== ':') this.#headers.authorization = `Basic ${Buffer.from(login).toString('base64')}`;
    this.address = url.origin + url.pathname.replace(/\/+$/, '');
  }

  async subject(subject: string, version: number | undefined): Promise<Registered> {
    const answer = await this.#version(subject, version ?? 'latest');
    return this.#complete(answer, Number(answer.id), `${subject}${version === undefined ? '' : ` version ${version}`}`);
  }

  /** Undefined if the registry says that it has none. */
  async byId(id: number): Promise<Registered | undefined> {
    const answer = await this.#get(`schemas/ids/${id}`);
    return answer && this.#complete(answer, id, `the schema with id ${id}`);
  }

  async #version(subject: string, version: number | 'latest'): Promise<Answer> {
    const answer = await this.#get(`subjects/${encodeURIComponent(subject)}/versions/${version}`);
    if (answer) return answer;
    throw new Error(`there is no subject "${subject}"${version === 'latest' ? '' : ` with a version ${version}`}`);
  }

  async #complete(answer: Answer, id: number, name: string): Promise<Registered> {
    const references = new Map<string, SchemaText>();
    const wanted = [...(answer.references ?? [])];
    for (const reference of wanted) {
      if (references.has(reference.name)) continue;
      if (references.size >= LIMITS.schemaFiles) throw new Error(`${name} has over ${LIMITS.schemaFiles} references`);
      const found = await this.#version(reference.subject, reference.version);
      references.set(reference.name, { name: reference.name, text: found.schema });
      wanted.push(...(found.references ?? []));
    }
    return {
      id,
      kind: KINDS.get(answer.schemaType) ?? 'avro',
      main: { name, text: answer.schema },
      references: [...references.values()],
    };
  }

  async #get(path: string): Promise<Answer | undefined> {
    const { status, body } = await getJson(`${this.address}/${path}`, this.#headers).catch((cause: unknown) => {
      const why = (cause as Error).name === 'AbortError' ? 'no answer in time' : errorText(cause);
      throw new Error(`it cannot be reached: ${why}`, { cause });
    });
    if (status === 200 && isRecord(body) && typeof body.schema === 'string') return body as unknown as Answer;
    // A proxy's 404, or one for a wrong address, has no such code. It must not make dead letters.
    if (status === 404 && isRecord(body) && /^404\d\d$/.test(String(body.error_code))) return undefined;
    if (status === 401 || status === 403) throw new Error(`it refuses the login, with status ${status}`);
    const detail = isRecord(body) && typeof body.message === 'string' ? `: ${clip(body.message, 200)}` : '';
    throw new Error(`it answered ${status}${status < 500 ? ', which is not how a schema registry answers' : detail}`);
  }
}

/** It follows no redirect, which could take the login elsewhere. The body is undefined if it is no JSON. */
async function getJson(url: string, headers: Record<string, string>): Promise<{ status: number; body: unknown }> {
  const { get } = (await import(url.startsWith('https:') ? 'node:https' : 'node:http')) as typeof import('node:http');
  const response = await new Promise<IncomingMessage>((resolve, reject) =>
    get(url, { headers, agent: false, signal: AbortSignal.timeout(TIMEOUT_MS) }, resolve).on('error', reject),
  );
  const chunks: Buffer[] = [];
  let length = 0;
  for await (const chunk of response as AsyncIterable<Buffer>) {
    if ((length += chunk.length) > 2 * LIMITS.fileBytes) throw new Error('its answer is too large');
    chunks.push(chunk);
  }
  const status = response.statusCode ?? 0;
  try {
    return { status, body: JSON.parse(Buffer.concat(chunks).toString()) };
  } catch {
    return { status, body: undefined };
  }
}
