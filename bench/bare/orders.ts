// The least that does the job: it acks after the write, and has no schema, retry, dead letter or metric.
import { AckPolicy, connect, type JsMsg } from 'nats';
import { jetStreamPublisher } from './jetstream.js';

const { EAST, WEST, OPAQUE } = process.env;
const publish = await jetStreamPublisher(WEST);
const east = await connect({ servers: EAST, noAsyncTraces: true });
const settings = { durable_name: 'bare', ack_policy: AckPolicy.Explicit, max_ack_pending: OPAQUE ? 32 : 2000 };
await (await east.jetstreamManager()).consumers.add('IN', settings);

function copy(message: JsMsg): void {
  publish('analytics.orders', message.data, String(message.seq), () => message.ack());
}

function fanOut(message: JsMsg): void {
  const { event_id: id, order_id, amount, items } = message.json<Record<string, string>>();
  let open = 2;
  const stored = (): unknown => --open === 0 && message.ack();
  publish('analytics.orders', message.data, `a-${id}`, stored);
  publish('inventory.orders', JSON.stringify({ order_id, amount, items }), `i-${id}`, stored);
}

await (
  await east.jetstream().consumers.get('IN', 'bare')
).consume({ max_messages: 1000, callback: OPAQUE ? copy : fanOut });
