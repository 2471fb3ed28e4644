// Between JSON, which people type and read, and the payloads of a schema.
import { errorText } from '../router/error-text.js';
import { decodePayload } from '../router/formats/decode.js';
import { writeJson } from '../router/formats/encode.js';
import { Codec, type Contract } from '../router/schemas/codec.js';
import { suggest } from '../router/suggest.js';
import type { Table } from '../router/table/table.js';
import { UsageError } from './usage-error.js';

export function contractNamed({ schemas }: Table, name: string): Contract {
  const contract = schemas.get(name);
  if (!contract) throw new UsageError(`the table has no schema "${name}". ${suggest(name, schemas.keys())}`);
  return contract;
}

/** For `--schema`. Its subject has been fetched. */
export async function codecNamed(table: Table, name: string | undefined): Promise<Codec | undefined> {
  if (name === undefined) return undefined;
  const codec = new Codec({ format: undefined, contract: contractNamed(table, name) });
  await codec.lookupFor(null)?.();
  return codec;
}

export function encodeJson(codec: Codec, json: Buffer): Buffer {
  return codec.encode(decodePayload(json, 'json', []).spelled);
}

/** JSON, or why it cannot be decoded. Undefined for a payload that can be read as it is. */
export async function decodedText(codec: Codec, payload: Buffer | null): Promise<string | undefined> {
  if (!codec.isOpaque || payload === null) return undefined;
  try {
    await codec.lookupFor(payload)?.();
    return writeJson(codec.decode(payload).spelled);
  } catch (error) {
    return `(${errorText(error)})`;
  }
}
