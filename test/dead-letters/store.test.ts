import { randomBytes } from 'node:crypto';
import { statSync } from 'node:fs';
import { join } from 'node:path';
import { expect } from 'vitest';
import { numbered, test } from '../kit/lab.js';
import { run } from '../kit/processes.js';
import { until } from '../kit/until.js';

const PARSES = { to: { transform: 'payload.n' } };
const serversOn = async (folder) =>
  (await run('sh', ['-c', 'ps -eo args'])).lines.filter((line) => line.includes(folder) && !line.startsWith('/bin/sh'));

test('keeps the original payload, key and headers byte for byte', async ({ lab }) => {
  const { mesh, send, input, arrived } = await lab.bridge(await lab.site('kafka'), await lab.site('nats'), PARSES);
  const payload = Buffer.from('\xff\x1b[2J\0', 'latin1');
  await send([
    {
      payload,
      key: Buffer.of(0xfe),
      headers: { bin: Buffer.of(0xff), 'meshyard-id': 'forged', twice: ['\x1b[31m', ''] },
    },
    { payload: null },
    '{"n":1}',
  ]);
  await (await mesh.start()).settled(3);
  await arrived.count(1);

  const [entry, tombstone] = await mesh.deadLetters();
  expect(entry).toMatchObject({
    route: 'r',
    destination: 'out',
    reason: 'decode',
    attempts: 1,
    source: { broker: 'a', topic: input },
    eventId: expect.stringMatching(/:0:0$/),
  });
  expect(Date.parse(entry.failedAt)).toBeGreaterThan(0);
  expect((await mesh.cli(['dlq', 'show', entry.id, '--raw'])).bytes).toEqual(payload);
  const original = async ({ id }) => JSON.parse((await mesh.cli(['dlq', 'show', id, '--json'])).stdout).event;
  expect(await original(entry)).toMatchObject({
    key: { base64: '/g==' },
    headers: [
      ['bin', { base64: '/w==' }],
      ['meshyard-id', 'forged'],
      ['twice', '\x1b[31m'],
      ['twice', ''],
    ],
  });
  expect((await original(tombstone)).payload).toBeNull();
  for (const args of [['show', entry.id], ['list']])
    expect((await mesh.cli(['dlq', ...args])).stdout).not.toMatch(/[^\P{Cc}\n]/u);
});

test("keeps an event that is larger than the store's own limit, and larger than Meshyard's", async ({ lab }) => {
  const small = await lab.site('nats', { server: await lab.server('nats', 'max_payload: 65536') });
  const { mesh, send } = await lab.bridge(await lab.site('mqtt'), small, { ...PARSES, store: { broker: 'b' } });
  const router = await mesh.start();
  const payloads = [randomBytes(300_000), randomBytes(17 * 1024 * 1024)];
  await send(payloads);
  await router.settled(2);
  const entries = await mesh.deadLetters();
  expect(entries.map(({ reason }) => reason)).toEqual(['decode', 'too-large']);
  for (const [index, { id }] of entries.entries())
    expect((await mesh.cli(['dlq', 'show', id, '--raw'])).bytes.equals(payloads[index])).toBe(true);
});

test('leaves an event with its source while the store is down, and lets good events pass', async ({ lab }) => {
  const store = await lab.site('nats', { link: true });
  const { mesh, send, arrived } = await lab.bridge(await lab.site('nats'), await lab.site('nats'), PARSES);
  mesh.write({ ...mesh.table, brokers: { ...mesh.table.brokers, store: store.broker } });
  const router = await mesh.start();
  store.link.cut();
  await send(['bad', '{"n":1}']);
  await arrived.count(1);
  await router.notReady(/^store: cannot connect/);
  expect(await mesh.cli(['dlq', 'list'])).toMatchObject({
    code: 1,
    stderr: expect.stringMatching(/cannot reach the store in the broker store/),
  });
  await router.stop('SIGKILL');
  store.link.heal();
  await (await mesh.start()).reaches('dead_letters_waiting', 1);
  expect(await mesh.deadLetters()).toMatchObject([{ reason: 'decode' }]);
});

test('keeps one entry for an event that is read twice, and one each for events that share an id or have none', async ({
  lab,
}) => {
  const { mesh, send } = await lab.bridge(await lab.site('nats'), await lab.site('nats'), {
    route: { id: 'payload.id' },
    ...PARSES,
  });
  await send(['{"id":1}', '{"id":1}', ...numbered(3)]);
  const router = await mesh.start();
  await router.settled(5);
  expect(await router.metric('events_without_id_total')).toBe(3);
  expect(await mesh.json('replay', 'r', '--since', '1h')).toMatchObject([{ deadLettered: 5 }]);
  expect((await mesh.deadLetters()).map(({ field }) => field).sort()).toEqual([
    ...Array(3).fill('payload.id'),
    'payload.n',
    'payload.n',
  ]);
  expect(
    (await mesh.cli(['dlq', 'list', '--json', '--destination', 'out', '--reason', 'expression', '--route', 'r'])).lines,
  ).toHaveLength(2);
  expect(await mesh.cli(['dlq', 'show', '*'])).toMatchObject({
    code: 1,
    stderr: expect.stringMatching(/no dead letter/),
  });
});

test('a store in a folder serves the commands while the router runs, after kill -9, and several at once', async ({
  lab,
}) => {
  const { mesh, send } = await lab.bridge(await lab.site('mqtt'), await lab.site('kafka'), {
    ...PARSES,
    store: { dir: 'state/data' },
  });
  const folder = join(mesh.dir, 'state/data');
  expect(await mesh.deadLetters()).toEqual([]);
  const router = await mesh.start();
  await send(Array(1500).fill('bad'));
  await router.settled(1500);
  expect(await mesh.deadLetters()).toHaveLength(1500);
  expect([(await serversOn(folder)).length, statSync(join(folder, 'server.json')).mode & 0o077]).toEqual([1, 0]);

  await router.stop('SIGKILL');
  await until('the embedded server has gone with its router', async () => (await serversOn(folder)).length === 0);
  const lists = await Promise.all([1, 2, 3].map(() => mesh.deadLetters()));
  expect(lists.map(({ length }) => length >= 1500)).toEqual([true, true, true]);
  expect((await mesh.cli(['dlq', 'show', lists[0][0].id, '--raw'])).stdout).toBe('bad');
  expect(await serversOn(folder)).toEqual([]);
});

test('the server of a store in a folder stays for as long as anyone uses it', async ({ lab }) => {
  const mesh = lab.mesh({}, {}, { store: { dir: 'data' } });
  const [first, second] = [await mesh.start(), await mesh.start()];
  await first.stop();
  expect(await mesh.deadLetters()).toEqual([]);
  await second.stop();
  expect([second.logs.filter(({ level }) => level !== 'info'), await serversOn(mesh.dir)]).toEqual([[], []]);
});

test.for(['as it is made', 'from before roll-ups'])(
  'an entry that failed again and was then discarded stays gone when the store is killed, in a stream %s',
  async (age, { lab }) => {
    const server = await lab.server('nats');
    const hub = await lab.site('nats', { server });
    const { mesh, send } = await lab.bridge(await lab.site('nats'), hub, { ...PARSES, store: { broker: 'b' } });
    const streams = ['dead-letters', 'dead-letter-parts'].map((purpose) => `${mesh.table.name}__${purpose}`);
    const router = await mesh.start();
    await send(['kept'.repeat(2000), 'small', 'large'.repeat(2000)]);
    await router.settled(3);
    await router.stop();
    for (const stream of age === 'as it is made' ? [] : streams)
      await hub.manager.streams.update(stream, { max_msgs_per_subject: 1, allow_rollup_hdrs: false });
    const [kept, ...others] = (await mesh.deadLetters()).map(({ id }) => id);
    await mesh.cli(['dlq', 'replay', '--all', '--yes']);
    expect((await mesh.deadLetters()).map(({ replays }) => replays)).toEqual([1, 1, 1]);
    await mesh.dlq('discard', ...others, '--yes');

    await server.stop('SIGKILL');
    await server.start();
    expect(await mesh.deadLetters()).toMatchObject([{ id: kept, replays: 1 }]);
    const { manager } = await lab.site('nats', { server, stream: false });
    expect((await manager.streams.info(streams[1])).state.messages).toBe(1);
  },
);
