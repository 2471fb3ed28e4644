// What a release has stored must open in every later one, so these names never change.
import { storedName } from '../../../router/names.js';

/** Every stored record carries this. */
export const FORMAT_VERSION = 1;

export interface Area {
  readonly stream: string;
  /** Every subject of the stream starts with this and a dot. */
  readonly prefix: string;
}

export function storePrefix(mesh: string): string {
  return `$MESHYARD.${mesh}`;
}

export function areaOf(mesh: string, purpose: 'dead-letters' | 'dead-letter-parts' | 'positions'): Area {
  return { stream: storedName(mesh, purpose), prefix: `${storePrefix(mesh)}.${purpose}` };
}

export function encodeRecord(record: object): string {
  return JSON.stringify({ v: FORMAT_VERSION, ...record });
}

export function decodeRecord<T>(data: Uint8Array): T {
  const { v, ...record } = JSON.parse(Buffer.from(data).toString()) as { v?: unknown };
  if (v !== FORMAT_VERSION)
    throw new Error(`the store holds a record of format ${String(v)}, which only a newer Meshyard can read`);
  return record as T;
}
