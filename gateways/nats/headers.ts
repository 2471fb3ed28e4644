// The client's own header class throws on a name that another client may send, and loses the order. So this file
// reads and writes the block itself. Reading takes two private fields. The client's version is pinned for that.
import { isUtf8 } from 'node:buffer';
import type { Msg } from 'nats';
import { NO_HEADERS, asBuffer, fieldOf, type Header } from '../../router/event.js';
import type { OutgoingEvent } from '../../router/gateway.js';

interface RawMessage {
  readonly _msg: { readonly hdr: number };
  readonly _rdata: Uint8Array;
}

export function headersOf(message: Msg): readonly Header[] {
  const { _msg, _rdata } = message as unknown as RawMessage;
  return _msg.hdr > 0 ? parseHeaders(asBuffer(_rdata.subarray(0, _msg.hdr))) : NO_HEADERS;
}

export function parseHeaders(block: Buffer): Header[] {
  const clean = isUtf8(block);
  const headers: Header[] = [];
  const lines = block.toString(clean ? 'utf8' : 'latin1').split('\r\n');
  for (let index = 1; index < lines.length; index++) {
    const line = lines[index] as string;
    const colon = line.indexOf(':');
    if (colon < 0) continue;
    const value = line.slice(colon + (line[colon + 1] === ' ' ? 2 : 1));
    headers.push([line.slice(0, colon), clean ? value : fieldOf(Buffer.from(value, 'latin1'))]);
  }
  return headers;
}

/** The values are text by now. `Nats-Msg-Id` goes first: the server stops at the first place that has those letters. */
export function encodeHeaders({ headers, dedupeId }: OutgoingEvent): string | undefined {
  if (headers.length === 0 && dedupeId === undefined) return undefined;
  let block = dedupeId === undefined ? 'NATS/1.0\r\n' : `NATS/1.0\r\nNats-Msg-Id: ${dedupeId}\r\n`;
  for (const [name, value] of headers) block += `${name}: ${value as string}\r\n`;
  return `${block}\r\n`;
}
