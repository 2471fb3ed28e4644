// A saga on real brokers, with handlers that a test can watch and steer.
import { readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { until } from '../kit/until.js';

export const QUICK = { backoff: '10ms', maxBackoff: '50ms' };

/** It notes each call, and then does what the trigger says under its name. A flag of that name holds it, or makes it fail. */
const handlerModule = (name) => `
import { appendFileSync, existsSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { PermanentError, UnavailableError } from 'meshyard';
const is = (flag) => existsSync(new URL(flag, import.meta.url));
export default async ({ id, payload }, { attempt, results, idempotencyKey, undoes, signal }) => {
  const note = { name: '${name}', id, attempt, results, idempotencyKey, undoes, pid: process.pid };
  appendFileSync(new URL('notes', import.meta.url), JSON.stringify(note, (_, v) => (typeof v === 'bigint' ? v + 'n' : v)) + '\\n');
  while (is('hold-${name}') && !signal.aborted) await sleep(20);
  if (is('down-${name}')) throw new UnavailableError('${name} is down');
  const order = is('break-${name}') ? 'throw' : payload['${name}'];
  if (order === 'refuse') throw new PermanentError('${name} refuses');
  if (order === 'throw' || (order === 'once' && attempt === 1)) throw new Error('${name} broke');
  if (order === 'hang') await new Promise(() => {});
  if (order === 'kill') process.kill(process.pid, 'SIGKILL');
  return order === 'huge' ? 'x'.repeat(600_000) : order === 'exact' ? 9007199254740993n : '${name} ' + id;
};
`;

const HANDLERS = ['reserve', 'release', 'charge', 'refund', 'fraud', 'recall', 'extra'];
export const handlerFiles = {
  notes: '',
  ...Object.fromEntries(HANDLERS.map((name) => [`${name}.js`, handlerModule(name)])),
};

export const RESERVE = { name: 'reserve', do: 'reserve.js', undo: 'release.js' };
export const CHARGE = { name: 'charge', do: 'charge.js', undo: 'refund.js' };
export const FRAUD = { name: 'fraud', do: 'fraud.js' };

/** What the handlers in a mesh's folder have noted, and what `saga` says. */
export function watching(mesh) {
  const notes = (id) =>
    readFileSync(join(mesh.dir, 'notes'), 'utf8')
      .split('\n')
      .slice(0, -1)
      .map((line) => JSON.parse(line))
      .filter((note) => note.id === (id ?? note.id));
  const list = (...args) => mesh.json('saga', 'list', ...args);
  return {
    notes,
    list,
    calls: (id) => notes(id).map(({ name }) => name),
    called: (name, count = 1) =>
      until(`${name} has had ${count} calls`, () => notes().filter((note) => note.name === name).length >= count),
    flag: (name, on = true) => (on ? writeFileSync(join(mesh.dir, name), '') : rmSync(join(mesh.dir, name))),
    show: async (id) => (await mesh.json('saga', 'show', 'checkout', id))[0],
    /** Waits until these sagas are in these states. */
    reach: (states) =>
      until(`the sagas are ${JSON.stringify(states)}`, async () => {
        const now = new Map((await list()).map(({ id, state }) => [id, state]));
        return Object.entries(states).every(([id, state]) => now.get(id) === state);
      }),
  };
}

/** The saga `checkout`, started from NATS. `steps` gets a step `ship` that asks and is answered on a broker of the kind `far`. */
export async function shop(lab, steps, { far: kind = 'nats', link, table, ...settings } = {}) {
  const [near, far] = [await lab.site('nats'), await lab.site(kind, { link })];
  const [orders, asks, answers] = [await near.topic('orders'), await far.topic('asks'), await far.topic('answers')];
  const ship = (more, awaited) => ({
    name: 'ship',
    send: { broker: 'far', topic: asks },
    await: { broker: 'far', topic: answers, id: 'payload.id', ...awaited },
    ...more,
  });
  const checkout = {
    from: { broker: 'near', topic: orders },
    id: 'payload.id',
    retry: QUICK,
    steps: steps(ship),
    ...settings,
  };
  const mesh = lab.mesh({ near, far }, {}, { sagas: { checkout }, files: handlerFiles, ...table });
  const asJson = (events) => events.map((event) => (typeof event === 'string' ? event : JSON.stringify(event)));
  // The store is on the same server. Overhearing it is quicker than a command, which a deadline might not wait for.
  const writes = [];
  near.nats.subscribe(`$MESHYARD.${mesh.table.name}.sagas.>`, { callback: (_, message) => writes.push(message) });
  const waitingStep = (id) =>
    writes.flatMap((one) => (one.json().id === id ? one.json().steps : [])).find(({ state }) => state === 'waiting');
  return {
    ...watching(mesh),
    writes,
    waiting: (id) => until(`${id} waits`, () => waitingStep(id)),
    mesh,
    near,
    far,
    orders,
    answers,
    asked: await far.watch(asks),
    order: (...events) => near.publish(orders, asJson(events)),
    answer: (...events) => far.publish(answers, asJson(events)),
  };
}
