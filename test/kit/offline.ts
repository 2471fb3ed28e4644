// Loads tables and plans events with no broker.
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { stringify } from 'yaml';
import { PROTOCOLS } from '../../gateways/index.js';
import { planEvent } from '../../router/plan/plan.js';
import { readTable } from '../../router/table/load.js';

export const BROKERS = {
  nats: { type: 'nats', url: '127.0.0.1:1' },
  mqtt: { type: 'mqtt', url: '127.0.0.1:2' },
  kafka: { type: 'kafka', url: '127.0.0.1:3' },
};

export function load(content, { files = {}, env = {} } = {}) {
  const dir = mkdtempSync(join(tmpdir(), 'meshyard-test-'));
  try {
    for (const [name, data] of Object.entries({ ...files, 'meshyard.yaml': content }))
      writeFileSync(join(dir, name), data);
    return readTable(join(dir, 'meshyard.yaml'), PROTOCOLS, env);
  } finally {
    rmSync(dir, { recursive: true });
  }
}

/** Each as `line:column path: message`. Empty for a valid table. */
export function problemsOf(content, options) {
  try {
    load(content, options);
    return [];
  } catch (error) {
    if (!error.problems) throw error;
    return error.problems.map(({ line, column, path, message }) => `${line}:${column} ${path}: ${message}`);
  }
}

/** A table with one route `r`, by default from `in` on Kafka to the destination `out` there. */
export function tableWith({ from, to, schema, ...route } = {}, destinations) {
  const r = {
    from: { broker: 'kafka', topic: 'in', ...from },
    ...(schema && { schema: 'event' }),
    ...route,
    to: destinations ?? { out: { broker: 'kafka', topic: 'out', ...to } },
  };
  const table = {
    version: 1,
    name: 'm',
    brokers: BROKERS,
    store: { broker: 'nats' },
    ...(schema && { schemas: { event: { file: 'event.json' } } }),
    routes: { r },
  };
  return [
    stringify(table, { aliasDuplicateObjects: false, lineWidth: 0 }),
    { files: schema ? { 'event.json': JSON.stringify(schema) } : {} },
  ];
}

/** Returns a function that plans one event on such a route. */
export function planner(settings, destinations) {
  const [route] = load(...tableWith(settings, destinations)).routes;
  return (payload, event = {}) => {
    const bytes =
      payload === null || Buffer.isBuffer(payload)
        ? payload
        : Buffer.from(typeof payload === 'string' ? payload : JSON.stringify(payload));
    const plan = planEvent(route, {
      topic: 'in',
      key: null,
      headers: [],
      position: 'p:1',
      time: 1_750_000_000_000,
      payload: bytes,
      ...event,
    });
    const sent = plan.copies[0]?.event;
    return {
      ...plan,
      sent,
      text: sent?.payload?.toString(),
      fault: plan.failures[0]?.fault,
      to: plan.copies.map(({ destination }) => destination.name),
    };
  };
}

export const SEEDED = { seed: 20260101, numRuns: 500 };
