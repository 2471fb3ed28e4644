import { mkdirSync, renameSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect } from 'vitest';
import { stringify } from 'yaml';
import { startDev } from '../kit/dev.js';
import { firstArrivals, numbered, range, test, uniqueName } from '../kit/lab.js';
import { MAIN } from '../kit/processes.js';
import { until } from '../kit/until.js';

const reloads = (router) => router.logs.filter(({ msg }) => msg === 'Reloaded');

test('adds, changes and removes routes, and leaves an unchanged one and its connections alone', async ({ lab }) => {
  const near = await lab.site('nats', { link: true });
  const { mesh, send, arrived } = await lab.bridge(near, await lab.site('mqtt'), { to: { rate: '100/s' } });
  const stream = uniqueName();
  const route = (from, more) => ({
    from: { broker: 'a', topic: from },
    to: { out: { broker: 'a', topic: near.name('other'), ...more } },
  });
  mesh.edit(({ routes }) => Object.assign(routes, { changed: route(near.name('x')), removed: route(near.name('y')) }));
  const router = await mesh.start();
  await send(numbered(500));
  await near.publish(near.name('x'), ['{"n":1}']);
  await router.reaches('events_settled_total', 1, { route: 'changed' });
  mesh.edit(({ routes, brokers }) => {
    brokers.a.streams = { [stream]: { subjects: [stream] } };
    Object.assign(routes, {
      added: route(stream),
      changed: route(near.name('x'), { transform: 'payload.n * 10' }),
      removed: undefined,
    });
  });
  expect(await router.reload()).toMatchObject({ added: 'added', changed: 'changed', removed: 'removed' });
  await router.runs(3);
  await near.publish(near.name('x'), ['{"n":2}']);
  await near.publish(stream, ['new']);
  expect((await (await near.watch(near.name('other'))).count(3)).map(({ text }) => text).sort()).toEqual([
    '20',
    'new',
    '{"n":1}',
  ]);
  expect((await arrived.count(500)).map(({ json }) => json.n)).toEqual(range(500));
  const metric = await router.scrape();
  expect([
    metric('events_received_total', { route: 'r' }),
    metric('events_received_total', { route: 'changed' }),
    near.link.connections,
  ]).toEqual([500, 2, 1]);
});

test('refuses a wrong table, a broken handler and a change that takes a restart, and runs on', async ({ lab }) => {
  const { mesh, send, noted } = await lab.consumer(await lab.site('nats'), 'note(n);');
  const router = await mesh.start();
  const good = mesh.table;
  mesh.edit(({ consumers }) => (consumers.c.when = 'payload.'));
  expect(await router.reload()).toMatchObject({
    level: 'error',
    error: expect.stringMatching(/meshyard.yaml:\d+:\d+: consumers.c.when/),
  });
  expect((await mesh.cli(['reload'])).code).toBe(2);
  mesh.write({ ...good, admin: { listen: '127.0.0.1:1' } });
  expect(await mesh.cli(['reload'])).toMatchObject({
    code: 1,
    stdout: expect.stringMatching(/keeps its old table: `admin` has changed/),
  });
  mesh.write(good);
  mesh.save('handler.mjs', 'export default (');
  expect((await router.reload()).error).toMatch(/handler.mjs:1:\d+.*cannot be loaded/);
  await send(numbered(1));
  expect(await noted(1)).toEqual([0]);
  expect((await router.get('/metrics')).text).toMatch(/^meshyard_reload_refused 1$/m);
  mesh.save('handler.mjs', 'export default () => {};');
  await router.reload();
  expect((await router.get('/metrics')).text).toMatch(/^meshyard_reload_refused 0$/m);
});

test('works on every replica while a destination is down, and sends what waited to its new address', async ({
  lab,
}) => {
  const far = await lab.site('nats', { link: true });
  const { mesh, send, arrived } = await lab.bridge(await lab.site('mqtt'), far);
  const [router] = [await mesh.start(), await mesh.start()];
  far.link.cut();
  await send(numbered(300));
  await router.reaches('events_in_flight', 300);
  mesh.edit(({ brokers }) => (brokers.b.url = `127.0.0.1:${far.port}`));
  expect((await mesh.json('reload'))[0].replicas).toMatchObject([{ changed: ['r'] }, { changed: ['r'] }]);
  expect(firstArrivals(await arrived.count(300))).toEqual(range(300));
});

test.for(['mjs', 'ts'])('`--watch` takes up a changed schema and a changed .%s handler', async (extension, { lab }) => {
  const file = `watched.${extension}`;
  const handler = (word) => `export default (event, { log }) => log.info('${word}');`;
  const { mesh, send } = await lab.consumer(await lab.site('nats'), undefined, {
    handler: file,
    schema: 's',
    table: { schemas: { s: { file: 's.json' } } },
  });
  mesh.save(file, handler('old'));
  mesh.save('s.json', { type: 'object' });
  const router = await mesh.start({ args: ['--watch'] });
  mesh.save(file, handler('new'));
  await until('it has reloaded', () => reloads(router).length === 1);
  await send(['{}']);
  await until('the new handler has run', () => router.logs.some(({ msg }) => msg === 'new'));
  mesh.save('s.json', { type: 'object', required: ['n'] });
  await until('it has reloaded', () => reloads(router).length === 2);
  await send(['{}']);
  await router.reaches('dead_letters_total', 1, { reason: 'schema' });
});

test("`--watch` sees a ConfigMap's swap of links", async ({ lab }) => {
  const { mesh, send, arrived } = await lab.bridge(await lab.site('nats'), await lab.site('nats'));
  const publish = (version, table) => {
    mkdirSync(join(mesh.dir, version));
    writeFileSync(join(mesh.dir, version, 'meshyard.yaml'), stringify(table));
    symlinkSync(version, join(mesh.dir, '..data_tmp'));
    renameSync(join(mesh.dir, '..data_tmp'), join(mesh.dir, '..data'));
  };
  publish('..1', mesh.table);
  rmSync(mesh.file);
  symlinkSync('..data/meshyard.yaml', mesh.file);
  const router = await mesh.start({ args: ['--watch'] });
  mesh.table.routes.r.to.out.transform = "'second'";
  publish('..2', mesh.table);
  rmSync(join(mesh.dir, '..1'), { recursive: true });
  await until('it has reloaded', () => reloads(router).length === 1);
  await send(['{}']);
  expect(await arrived.count(1)).toMatchObject([{ json: 'second' }]);
});

test('a higher limit for dead letters takes effect without a restart', async ({ lab }) => {
  const { mesh, send } = await lab.bridge(await lab.site('nats'), await lab.site('nats'), {
    to: { transform: 'payload.n' },
    deadLetters: { maxBytes: '4kB' },
  });
  const router = await mesh.start();
  await send(Array(30).fill('bad'));
  await router.notReady(/is full/);
  mesh.edit((table) => (table.deadLetters.maxBytes = '1MB'));
  await router.reload();
  await router.settled(30);
});

test('`dev` always watches, and starts a broker that the table gains', async ({ lab }) => {
  const hub = { type: 'nats', url: 'hub:4222', streams: { OUT: { subjects: ['out'] } } };
  const mesh = lab.mesh({ hub: { broker: hub } }, {}, { store: { broker: 'hub' } });
  const dev = await startDev(lab, [process.execPath, MAIN, 'dev'], { cwd: mesh.dir });
  mesh.edit((table) => {
    table.brokers.edge = { type: 'mqtt', url: 'edge:1883' };
    table.routes.r = { from: { broker: 'edge', topic: 'in' }, to: { out: { broker: 'hub', topic: 'out' } } };
  });
  await until('it has reloaded', () => dev.stderr.includes('Reloaded'));
  await expect.poll(() => mesh.status()).toMatchObject({ state: 'running' });
  await mesh.json('publish', 'edge', 'in', 'hello');
  expect(await mesh.json('tail', 'hub', 'out', '--start', 'earliest', '-n', '1')).toMatchObject([{ payload: 'hello' }]);
});
