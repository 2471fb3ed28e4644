import { expect } from 'vitest';
import { firstArrivals, numbered, range, test } from '../kit/lab.js';

test('retries only the destination that failed, and does not slow an unrelated route', async ({ lab }) => {
  const [near, a, b] = [await lab.site('nats'), await lab.site('mqtt'), await lab.site('nats', { link: true })];
  const mesh = lab.mesh(
    { near, a, b },
    {
      fan: {
        from: { broker: 'near', topic: near.name('fan') },
        to: { a: { broker: 'a', topic: a.name('fan') }, b: { broker: 'b', topic: b.name('fan') } },
      },
      other: {
        from: { broker: 'near', topic: near.name('other') },
        to: { a: { broker: 'a', topic: a.name('other') } },
      },
    },
  );
  const [atA, atB, unrelated] = [
    await a.watch(a.name('fan')),
    await b.watch(b.name('fan')),
    await a.watch(a.name('other')),
  ];
  const router = await mesh.start();
  b.link.cut();
  await near.publish(near.name('fan'), numbered(9000));
  await router.reaches('source_held', 1, { route: 'fan' });
  await near.publish(near.name('other'), numbered(500));
  await unrelated.count(500);

  const metric = await router.scrape();
  expect(['a', 'b'].map((destination) => metric('circuit_open', { route: 'fan', destination }))).toEqual([0, 1]);
  expect([metric('events_in_flight', { route: 'fan' }), metric('source_lag', { route: 'fan' })]).toEqual([8192, 9000]);
  expect(metric('events_received_total')).toBe(
    metric('events_settled_total') + metric('events_in_flight') + metric('events_handed_back_total'),
  );
  b.link.heal();
  await router.settled(9500);
  for (const events of [atA, atB]) expect((await events.count(9000)).map(({ json }) => json.n)).toEqual(range(9000));
});

test('gives up on a destination only when the route says so', async ({ lab }) => {
  const far = await lab.site('nats', { link: true });
  const { mesh, send, arrived } = await lab.bridge(await lab.site('nats'), far, {
    route: { retry: { giveUpAfter: '1s', maxBackoff: '200ms' } },
  });
  const router = await mesh.start();
  far.link.cut();
  await send(numbered(5));
  await router.settled(5);
  expect(await mesh.deadLetters()).toMatchObject(
    Array(5).fill({ reason: 'rejected', error: expect.stringMatching(/giveUpAfter/) }),
  );
  far.link.heal();
  await router.ready();
  await send(numbered(1, undefined, 5));
  expect(firstArrivals(await arrived.count(1))).toEqual([5]);
});

async function dynamicTopics(lab, grace) {
  const [near, far] = [await lab.site('nats'), await lab.site('nats', { stream: null })];
  const to = { out: { broker: 'far', topic: far.name('{payload.to}') } };
  const mesh = lab.mesh(
    { near, far },
    { r: { from: { broker: 'near', topic: near.name('in') }, to, retry: { grace, maxBackoff: '200ms' } } },
  );
  const addStream = async (level) => {
    await far.manager.streams.add({ name: far.prefix + level, subjects: [far.name(level)] });
    return far.watch(far.name(level), far.prefix + level);
  };
  return {
    mesh,
    addStream,
    send: (count, topicOf) =>
      near.publish(
        near.name('in'),
        numbered(count, (n) => ({ to: topicOf(n) })),
      ),
  };
}

test('waits while no topic of a destination exists, and rejects a missing one only when others do', async ({ lab }) => {
  const { mesh, addStream, send } = await dynamicTopics(lab, '300ms');
  await send(2, (n) => ['a', 'b'][n]);
  const router = await mesh.start({ ready: false });
  await router.reaches('retries_total', 20);
  expect([await router.metric('dead_letters_total'), await router.reasons()]).toEqual([
    0,
    expect.stringMatching(/no stream stores/),
  ]);
  await (await addStream('a')).count(1);
  await router.settled(2);
  expect(await mesh.deadLetters()).toMatchObject([{ reason: 'rejected', error: expect.stringMatching(/\.b"/) }]);
});

test('lets other topics flow while one is missing, and delivers it in order if it appears in time', async ({ lab }) => {
  const { mesh, addStream, send } = await dynamicTopics(lab, '1h');
  const early = await addStream('early');
  const router = await mesh.start();
  await send(100, (n) => (n % 2 ? 'early' : 'late'));
  await early.count(50);
  await router.ready();
  await router.stop();
  const late = await addStream('late');
  await mesh.start();
  expect(firstArrivals(await late.count(50))).toEqual(range(50).map((n) => 2 * n));
});

test('spreads keyless events over partitions when no order is asked for, and finishes after a stop', async ({
  lab,
}) => {
  const far = await lab.site('kafka', { link: true });
  const { mesh, send, arrived } = await lab.bridge(await lab.site('nats', { settings: { ackWait: '1h' } }), far, {
    route: { order: 'none' },
    output: { partitions: 3 },
  });
  far.link.cut();
  await send(numbered(3000));
  const router = await mesh.start({ ready: false });
  await router.reaches('events_in_flight', 3000);
  await router.stop();
  far.link.heal();
  await mesh.start();
  expect(new Set((await arrived.distinct(3000)).map(({ partition }) => partition)).size).toBe(3);
});
