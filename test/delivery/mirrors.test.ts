import { expect } from 'vitest';
import { test } from '../kit/lab.js';

const mirror = (from, topic, to, template) => ({
  mirror: true,
  from: { broker: from, topic },
  to: { copy: { broker: to, topic: template } },
});
const texts = (events) => events.map(({ text }) => text).sort();

test.for(['nats', 'mqtt', 'kafka'])(
  'NATS and %s mirror each other with no echo, on two replicas',
  async (kind, { lab }) => {
    const [a, b] = [await lab.site('nats'), await lab.site(kind)];
    const [x, y] = [await a.topic('x'), await b.topic('y')];
    const mesh = lab.mesh({ a, b }, { there: mirror('a', x, 'b', y), back: mirror('b', y, 'a', x) });
    const seen = [await a.watch(x), await b.watch(y)];
    const routers = [await mesh.start({ args: ['--only', 'there'] }), await mesh.start({ args: ['--only', 'back'] })];
    await a.publish(x, ['from a']);
    await b.publish(y, ['from b']);
    await Promise.all(routers.map((router) => router.reaches('events_settled_total', 1, { outcome: 'filtered' })));
    for (const events of seen) expect(texts(await events.count(2))).toEqual(['from a', 'from b']);
    for (const router of routers) expect(await router.metric('deliveries_total')).toBe(1);
  },
);

test('a mirror passes events along a chain, and copies under a growing prefix only once', async ({ lab }) => {
  const a = await lab.site('nats');
  const [x, y, z] = ['x', 'y', 'z'].map((level) => a.name(level));
  const routes = {
    x: mirror('a', x, 'a', y),
    y: { ...mirror('a', y), to: { left: { broker: 'a', topic: x }, right: { broker: 'a', topic: z } } },
    z: mirror('a', z, 'a', y),
    grow: mirror('a', a.name('g', '{rest...}'), 'a', a.name('g', 'copy', '{params.rest}')),
  };
  const router = await lab.mesh({ a }, routes).start();
  await a.publish(x, ['1']);
  await a.publish(a.name('g', 'one'), ['2']);
  await router.settled(5);
  const subjects = (await a.manager.streams.info(a.prefix, { subjects_filter: '>' })).state.subjects;
  expect(subjects).toEqual({ [x]: 1, [y]: 1, [z]: 1, [a.name('g', 'one')]: 1, [a.name('g', 'copy', 'one')]: 1 });
});

test('a mirror does not write to a broker that turns out to speak MQTT 3.1.1', async ({ lab }) => {
  const [a, b] = [await lab.site('nats'), await lab.site('nats-mqtt')];
  const mesh = lab.mesh(
    { a, b },
    { there: mirror('a', a.name('x'), 'b', b.name('y')), back: mirror('b', b.name('y'), 'a', a.name('x')) },
  );
  await a.publish(a.name('x'), ['1']);
  const router = await mesh.start({ ready: false });
  await router.reaches('retries_total', 1);
  await router.notReady(/destination copy on b: .*no headers to tell an echo by/);
  expect(await router.metric('deliveries_total')).toBe(0);
});

test('a loop through two meshes ends as a dead letter', async ({ lab }) => {
  const [a, b] = [await lab.site('nats'), await lab.site('mqtt')];
  const way = (from, to) =>
    lab.mesh(
      { from, to },
      { r: { from: { broker: 'from', topic: from.name('x') }, to: { out: { broker: 'to', topic: to.name('x') } } } },
    );
  const meshes = [way(a, b), way(b, a)];
  const [router] = await Promise.all(meshes.map((mesh) => mesh.start()));
  await a.publish(a.name('x'), ['1']);
  await router.reaches('dead_letters_total', 1, { reason: 'loop' });
  expect(await router.metric('deliveries_total')).toBe(8);
});
