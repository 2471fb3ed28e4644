import { expect } from 'vitest';
import { parse } from 'yaml';
import { range, test } from '../kit/lab.js';
import { until } from '../kit/until.js';
import { CHARGE, FRAUD, RESERVE, handlerFiles, shop, watching } from './shop.js';

const CHECKOUT = `
checkout:
  from: { broker: east, topic: orders }
  id: payload.order_id
  steps:
    - { name: reserve, do: ./reserve.js, undo: ./release.js }
    - parallel:
        - { name: charge, do: ./charge.js, undo: ./refund.js, retry: { attempts: 3 } }
        - { name: fraud, do: ./fraud.js }
    - name: ship
      send: { broker: west, topic: shipping.requested }
      await: { broker: lake, topic: shipping.done, id: payload.order_id }
      timeout: 2d
`;

test('a checkout over three brokers runs each step once, two of them side by side, however often it is triggered', async ({
  lab,
}) => {
  const own = async (subject) =>
    lab.site('nats', { server: await lab.server('nats'), stream: { subjects: [subject] } });
  const [east, west, lake] = [await own('orders'), await own('shipping.>'), await lab.site('kafka')];
  await lake.create('shipping.done');
  const mesh = lab.mesh({ east, west, lake }, {}, { sagas: parse(CHECKOUT), files: handlerFiles });
  const { flag, called, reach, notes, list, show } = watching(mesh);
  const [asked, router] = [await west.watch('shipping.requested'), await mesh.start()];
  const order = '{"order_id":"o 1.*", "reserve":"exact"}';

  for (const step of ['charge', 'fraud']) flag(`hold-${step}`);
  await east.publish('orders', [order, order]);
  await Promise.all([called('charge'), called('fraud')]);
  for (const step of ['charge', 'fraud']) flag(`hold-${step}`, false);
  expect((await asked.count(1))[0]).toMatchObject({ text: order, headers: { 'meshyard-id': 'o 1.*' } });
  await expect.poll(async () => (await show('o 1.*')).steps[3].state).toBe('waiting');
  expect(await list()).toMatchObject([{ saga: 'checkout', id: 'o 1.*', state: 'running', at: ['ship'] }]);
  expect(await router.metric('sagas', { saga: 'checkout', state: 'running' })).toBe(1);

  await lake.publish('shipping.done', ['{"order_id":"o 1.*"}']);
  await reach({ 'o 1.*': 'completed' });
  await east.publish('orders', [order]);
  await router.reaches('events_settled_total', 2, { route: 'checkout', outcome: 'duplicate' });
  const results = { reserve: '9007199254740993n' };
  expect(notes().toSorted((a, b) => a.name.localeCompare(b.name))).toMatchObject([
    { name: 'charge', results },
    { name: 'fraud', results },
    { name: 'reserve', results: {} },
  ]);
  expect([asked.length, (await list()).length]).toEqual([1, 1]);
  await router.reaches('sagas_finished_total', 1, { state: 'completed' });
  expect(await router.metric('sagas')).toBe(0);
  expect(await mesh.status('checkout')).toMatchObject({ kind: 'saga', state: 'running' });
});

test('a failure undoes the finished steps in reverse, and a step that may have happened too', async ({ lab }) => {
  const steps = () => [RESERVE, { ...CHARGE, retry: { attempts: 2 }, timeout: '2s' }, FRAUD];
  const { mesh, order, reach, calls, notes, list } = await shop(lab, steps);
  await mesh.start();
  const orders = { fraud: { fraud: 'refuse' }, refuse: { charge: 'refuse' } };
  for (const charge of ['throw', 'hang', 'once', 'huge']) orders[charge] = { charge };
  await order(...Object.entries(orders).map(([id, rest]) => ({ id, ...rest })));
  await reach({ ...Object.fromEntries(Object.keys(orders).map((id) => [id, 'compensated'])), once: 'completed' });

  expect(Object.fromEntries(Object.keys(orders).map((id) => [id, calls(id).join(' ')]))).toEqual({
    fraud: 'reserve charge fraud refund release',
    refuse: 'reserve charge release',
    throw: 'reserve charge charge refund release',
    hang: 'reserve charge charge refund release',
    once: 'reserve charge charge fraud',
    huge: 'reserve charge refund release',
  });
  const [reserve, first, second, refund] = notes('throw');
  expect([second.attempt, second.idempotencyKey, refund.undoes]).toEqual([
    2,
    first.idempotencyKey,
    first.idempotencyKey,
  ]);
  expect(new Set([reserve, first, refund, notes('hang')[1]].map((note) => note.idempotencyKey)).size).toBe(4);
  expect(refund.results).toEqual({ reserve: 'reserve throw' });
  expect(notes('fraud')[3].results).toEqual({ reserve: 'reserve fraud', charge: 'charge fraud' });
  expect(Object.fromEntries((await list('--state', 'compensated')).map(({ id, error }) => [id, error]))).toMatchObject({
    hang: 'charge: the handler did not finish within 2s',
    huge: expect.stringMatching(/charge: with what it returned, .* the limit is 524288/),
  });
});

test('a run of failures does not make sagas queue up to be undone', async ({ lab }) => {
  const { mesh, order } = await shop(lab, () => [RESERVE, CHARGE], { retry: { attempts: 2, maxBackoff: '5s' } });
  const router = await mesh.start();
  await order(...range(100).map((id) => ({ id, charge: 'throw' })));
  await router.reaches('sagas_finished_total', 100, { state: 'compensated' });
});

test('an outage of one step uses up no attempt, shows in readiness, and holds up no other step', async ({ lab }) => {
  const { mesh, order, reach, flag, called } = await shop(lab, () => [RESERVE, CHARGE], {
    retry: { attempts: 1 },
    concurrency: 2,
  });
  flag('down-charge');
  const router = await mesh.start();
  await order(...range(20).map((id) => ({ id })));
  await Promise.all([called('reserve', 20), called('charge', 4)]);
  await router.notReady(/saga checkout: step charge: charge is down/);
  await router.reaches('circuit_open', 1, { destination: 'charge' });
  flag('down-charge', false);
  await reach(Object.fromEntries(range(20).map((id) => [id, 'completed'])));
  await router.ready();
});

test('an undo that keeps failing leaves the saga stuck, until it is retried or skipped, also with the router stopped', async ({
  lab,
}) => {
  const { mesh, order, reach, flag, calls } = await shop(lab, () => [
    RESERVE,
    { ...CHARGE, retry: { attempts: 2 } },
    FRAUD,
  ]);
  flag('break-refund');
  const router = await mesh.start();
  await order({ id: 'a', fraud: 'refuse' }, { id: 'b\u001b', fraud: 'refuse' });
  await reach({ a: 'stuck', 'b\u001b': 'stuck' });
  await router.reaches('sagas', 2, { state: 'stuck' });
  await router.stop();
  expect(calls('a').join(' ')).toBe('reserve charge fraud refund refund');
  expect((await mesh.cli(['saga', 'list'])).stdout).toMatch(
    /checkout +b\\u001b +stuck .* the undo of charge: refund broke/,
  );
  expect((await mesh.cli(['saga', 'show', 'a'])).stdout).toContain('run `meshyard saga retry checkout a`');

  flag('break-refund', false);
  expect((await mesh.cli(['saga', 'retry', 'a'])).stdout).toBe(
    'checkout a is compensating. A router undoes charge next.\n',
  );
  await mesh.json('saga', 'retry', 'checkout', 'b\u001b', '--skip');
  const next = await mesh.start();
  await reach({ a: 'compensated', 'b\u001b': 'compensated' });
  expect([calls('a').slice(5), calls('b\u001b').slice(5)]).toEqual([['refund', 'release'], ['release']]);
  await expect.poll(() => next.metric('sagas')).toBe(0);
});

test('abort undoes a running saga, and the commands say what they cannot do', async ({ lab }) => {
  const { mesh, order, reach, asked, calls, show } = await shop(lab, (ship) => [RESERVE, ship({ undo: 'recall.js' })]);
  await mesh.start();
  await order({ id: 'a' });
  await asked.count(1);
  const refusal = async (...args) => ((result) => `${result.code} ${result.stderr}`)(await mesh.cli(['saga', ...args]));
  expect(await refusal('retry', 'a')).toMatch(/^1 .*is running. Only a stuck one can be retried/);
  await mesh.json('saga', 'abort', 'checkout', 'a');
  await reach({ a: 'compensated' });
  expect(calls('a')).toEqual(['reserve', 'recall', 'release']);
  expect((await show('a')).error).toMatch(/^aborted by /);
  expect(await refusal('abort', 'a')).toMatch(/^1 .*is compensated. Only a running one can be aborted/);
  expect(await refusal('show', 'checkout', 'b')).toMatch(/^1 .*has no saga with the id "b"/);
  expect(await refusal('list', 'chekout')).toMatch(/^2 .*Did you mean "checkout"/);
});

test('a bad trigger is a dead letter that starts its saga once it is repaired, and a pause holds the steps', async ({
  lab,
}) => {
  const { mesh, order, reach, calls, list } = await shop(lab, () => [RESERVE]);
  const router = await mesh.start();
  await order('{', { order: 7 }, { id: 'big', text: 'x'.repeat(600_000) });
  await router.settled(3);
  const letters = await mesh.deadLetters();
  expect(letters.map(({ route, reason }) => `${route} ${reason}`)).toEqual(
    ['decode', 'expression', 'too-large'].map((reason) => `checkout ${reason}`),
  );
  await mesh.json('pause', 'checkout');
  await mesh.dlq('replay', letters[1].id, '--set', 'id=payload.order', '--yes');
  expect([await list(), calls()]).toMatchObject([[{ id: '7', state: 'running', at: ['reserve'] }], []]);
  await mesh.json('resume', 'checkout');
  await reach({ 7: 'completed' });
});

test('finished sagas and unclaimed replies are kept no longer than the table says, and a waiting saga is', async ({
  lab,
}) => {
  const { mesh, near, order, answer, list, asked } = await shop(lab, (ship) => [ship()], {
    keep: { finished: '1s', replies: '1s' },
  });
  const router = await mesh.start();
  await order({ id: 'ends' }, { id: 'waits' });
  await asked.count(2);
  await answer({ id: 'ends' }, { id: 'nobody' });
  await router.reaches('saga_replies_total', 1, { fate: 'early' });
  await router.reaches('sagas_finished_total', 1);
  const early = async () =>
    (await near.manager.streams.info(`${mesh.table.name}__checkout__early-replies`)).state.messages;
  await until('the reply has expired', async () => (await early()) === 0);
  await expect.poll(async () => (await list()).map(({ id }) => id)).toEqual(['waits']);
});

test('check, graph and asyncapi show a saga with its commands and replies, and a broken handler stops the start', async ({
  lab,
}) => {
  const { mesh, answers } = await shop(lab, (ship) => [RESERVE, ship({ timeout: '2d' })], { far: 'kafka' });
  const [{ sagas }] = await mesh.json('check', '--live');
  expect(sagas).toMatchObject([
    {
      name: 'checkout',
      guarantee: 'effectively-once',
      steps: [
        { do: { guarantee: 'at-least-once' } },
        { send: { guarantee: 'at-least-once' }, await: { topics: [answers] } },
      ],
    },
  ]);
  expect((await mesh.cli(['check'])).stdout).toContain(`2. ship awaits far ${answers}, for up to 2d: effectively-once`);
  expect((await mesh.cli(['graph'])).stdout).toMatch(
    /r0\{\{"checkout"\}\}.*r0 -->\|"ship"\| t1.*t2 -->\|"ship awaits"\| r0/s,
  );
  const operations = Object.values(parse((await mesh.cli(['asyncapi'])).stdout).operations);
  expect(operations.map(({ action }) => action)).toEqual(['receive', 'receive', 'send']);
  mesh.save('release.js', 'export default 1;');
  expect(await mesh.cli(['run'])).toMatchObject({
    code: 2,
    stderr: expect.stringContaining('sagas.checkout.steps[0].undo'),
  });
});
