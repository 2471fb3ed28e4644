import { expect } from 'vitest';
import { collector } from '../kit/collector.js';
import { test } from '../kit/lab.js';
import { CHARGE, RESERVE, shop } from './shop.js';

test("trace has a saga's timeline with no journal, follows its command, and says why it has none", async ({ lab }) => {
  const { mesh, far, order, reach } = await shop(lab, (ship) => [RESERVE, ship({ await: undefined }), CHARGE]);
  const to = { out: { broker: 'far', topic: far.name('out') } };
  mesh.edit(({ routes }) => (routes.onward = { from: { broker: 'far', topic: far.name('asks') }, to }));
  await mesh.start();
  await order({ id: 'a', charge: 'refuse' });
  await reach({ a: 'compensated' });
  const [{ steps, gaps }] = await mesh.json('trace', 'a');
  expect(steps.map(({ destination = '', detail }) => `${destination} ${detail}`.trim())).toEqual([
    'started',
    ...['reserve called', 'reserve done', 'ship called', 'ship done', 'charge called', 'charge failed: charge refuses'],
    ...['compensating: charge: charge refuses', 'reserve undoing', 'reserve undone', 'compensated'],
  ]);
  expect(gaps).toMatchObject([{ routes: ['onward'], reason: 'no-journal' }]);
  expect((await mesh.cli(['trace', 'b'])).stdout).toContain('checkout: no saga has this id');
});

test("steps and commands are spans in the trace of their saga's trigger", async ({ lab }) => {
  const { mesh, near, orders, answer, reach, asked } = await shop(lab, (ship) => [RESERVE, ship()]);
  const [otlp, traceId] = [await collector(lab), '4bf92f3577b34da6a3ce929d0e0e4736'];
  const router = await mesh.start({ env: otlp.env });
  await near.publish(orders, [
    { payload: '{"id":"a"}', headers: { traceparent: `00-${traceId}-00f067aa0ba902b7-01` } },
  ]);
  const [command] = await asked.count(1);
  await answer({ id: 'a' });
  await reach({ a: 'completed' });
  await router.stop();
  const [call, send] = ['handle checkout', `send ${command.topic}`].map((name) =>
    otlp.spans.find((one) => one.name === name),
  );
  expect([call.traceId, command.headers.traceparent]).toEqual([traceId, `00-${traceId}-${send.id}-01`]);
});
