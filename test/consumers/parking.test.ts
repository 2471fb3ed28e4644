import { expect } from 'vitest';
import { numbered, range, test } from '../kit/lab.js';
import { until } from '../kit/until.js';

const BODY = "if (n === 2 && !is('fixed')) throw permanent('broken'); note(n);";
const PARK = { key: 'payload.key', onFailure: 'park' };
const twoKeys = (count, from) => numbered(count, (n) => ({ key: n % 2 ? 'odd' : 'even' }), from);
const even = (numbers) => numbers.filter((n) => n % 2 === 0);

test('parks the later events of a failed key across a restart, and a replay of the first releases them in order', async ({
  lab,
}) => {
  const { mesh, send, notes, flag } = await lab.consumer(await lab.site('nats'), BODY, PARK);
  await send(twoKeys(10));
  const first = await mesh.start();
  await first.settled(10);
  await first.stop('SIGKILL');
  const router = await mesh.start();
  await send(twoKeys(4, 10));
  await until('nothing is left', async () => (await router.metric('source_lag')) === 0);
  const [head, ...parked] = await mesh.deadLetters();
  expect([head.reason, parked.map(({ reason }) => reason), even(notes()), notes().length]).toEqual([
    'handler',
    Array(5).fill('parked'),
    [0],
    8,
  ]);

  // Neither a parked event alone, nor a first one that fails again and so moves to the end of the store, upsets the order.
  expect(await mesh.cli(['dlq', 'replay', parked[0].id, '--yes'])).toMatchObject({
    code: 1,
    stdout: expect.stringMatching(/parked behind an earlier/),
  });
  expect(JSON.parse((await mesh.cli(['dlq', 'replay', '--all', '--yes', '--json'])).stdout)).toMatchObject({
    delivered: 0,
    failed: 1,
    kept: 5,
  });
  flag('fixed');
  expect(await mesh.dlq('replay', head.id, '--dry-run')).toHaveLength(6);
  expect(await mesh.dlq('replay', head.id, '--yes')).toMatchObject([{ delivered: 6 }]);
  await send(twoKeys(2, 14));
  await until('the key flows again', () => notes().includes(14));
  expect([even(notes()), await mesh.deadLetters()]).toEqual([even(range(16)), []]);
});

test('catches up with a key that goes on getting events during the replay', async ({ lab }) => {
  const { mesh, send, notes, flag } = await lab.consumer(await lab.site('nats'), BODY, { ...PARK, key: '"one"' });
  const router = await mesh.start();
  await send(numbered(200));
  await router.settled(200);
  flag('fixed');
  const replay = mesh.spawn(['dlq', 'replay', '--reason', 'handler', '--yes']);
  let sent = 200;
  await until(
    'the replay has ended',
    async () => (await send(numbered(1, undefined, sent++)), replay.code !== undefined),
  );
  await router.settled(sent);
  expect([replay.code, notes(), await mesh.deadLetters()]).toEqual([0, range(sent), []]);
});

test('parks a key behind an event that fails its schema, and releases it once that one is discarded', async ({
  lab,
}) => {
  const table = { schemas: { s: { file: 's.json' } } };
  const { mesh, send, notes } = await lab.consumer(await lab.site('nats'), 'await sleep(30); note(n);', {
    ...PARK,
    schema: 's',
    table,
  });
  mesh.save('s.json', { properties: { key: {}, n: { not: { const: 2 } } } });
  await send([...twoKeys(8), 'not JSON, so it has no key']);
  await (await mesh.start()).settled(9);
  expect(even(notes())).toEqual([0]);
  expect((await mesh.cli(['dlq', 'discard', '--reason', 'schema', '--yes'])).stderr).toMatch(/--reason parked/);
  await mesh.dlq('replay', '--reason', 'parked', '--yes');
  expect([even(notes()), await mesh.deadLetters()]).toMatchObject([[0, 4, 6], [{ reason: 'decode' }]]);
});
