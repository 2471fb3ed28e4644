import { fieldOf, type Field, type WireEvent } from './event.js';

/** Bytes in JSON, without loss: text where they are UTF-8, else base64. */
export type FieldJson = string | { base64: string } | null;

export function fieldToJson(field: Field): FieldJson {
  const value = Buffer.isBuffer(field) ? fieldOf(field) : field;
  return Buffer.isBuffer(value) ? { base64: value.toString('base64') } : value;
}

export function fieldFromJson(json: FieldJson): Field {
  return json === null || typeof json === 'string' ? json : Buffer.from(json.base64, 'base64');
}

/** All of an event but its payload. */
export interface EnvelopeJson {
  topic: string;
  key: FieldJson;
  headers: [name: string, value: FieldJson][];
  retain?: boolean | undefined;
}

export function envelopeToJson({ topic, key, headers, retain }: WireEvent): EnvelopeJson {
  return {
    topic,
    key: fieldToJson(key),
    headers: headers.map(([name, value]) => [name, fieldToJson(value)]),
    ...(retain && { retain }),
  };
}

export function eventFromJson(envelope: EnvelopeJson, payload: Buffer | null): WireEvent {
  return {
    topic: envelope.topic,
    payload,
    key: fieldFromJson(envelope.key),
    headers: envelope.headers.map(([name, value]) => [name, fieldFromJson(value)]),
    ...(envelope.retain && { retain: true }),
  };
}
