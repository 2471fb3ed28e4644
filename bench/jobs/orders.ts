import { join } from 'node:path';
import { enter, type Contestant, type Entry, type Tuning } from '../contestants.js';
import { drain, expectCount, type Drain } from '../drain.js';
import type { NatsSite } from '../nats-site.js';
import { ROOT, Rig } from '../rig.js';
import { order } from '../samples.js';

const SCHEMA = join(ROOT, 'config/schemas/order-created.json');

export const ORDERS_ROUTE = {
  from: { broker: 'east', topic: 'orders' },
  schema: 'order',
  id: 'payload.event_id',
  key: 'payload.order_id',
  to: {
    analytics: { broker: 'west', topic: 'analytics.orders' },
    inventory: {
      broker: 'west',
      topic: 'inventory.orders',
      transform: { order_id: 'payload.order_id', amount: 'payload.amount', items: 'payload.items' },
    },
  },
};

export interface Sites {
  readonly east: NatsSite;
  readonly west: NatsSite;
}

export async function ordersSites(rig: Rig): Promise<Sites> {
  const [east, west] = [await rig.nats(), await rig.nats()];
  await east.stream('IN', 'orders');
  await west.stream('OUT', 'analytics.>', 'inventory.>');
  return { east, west };
}

/** `west` is where the contestant is to find that broker. */
export function ordersEntry({ east }: Sites, west: string, routes: object = { orders: ORDERS_ROUTE }): Entry {
  const brokers = { east: east.broker, west: { type: 'nats', url: west } };
  return {
    job: 'orders',
    places: { EAST: east.address, WEST: west, SCHEMA },
    table: { brokers, store: { broker: 'east' }, schemas: { order: { file: SCHEMA } }, routes },
  };
}

export interface OrdersOptions {
  readonly events?: number;
  readonly keys?: number;
  readonly tuning?: Tuning | undefined;
  readonly entry?: (sites: Sites, rig: Rig) => Promise<Entry>;
}

/** JetStream to a second JetStream server: a schema, one whole copy and one projection. */
export function orders(who: Contestant, { events = 60_000, keys, tuning, entry }: OrdersOptions = {}): Promise<Drain> {
  return Rig.run(async (rig) => {
    const sites = await ordersSites(rig);
    const { east, west } = sites;
    await east.fill(events, (n) => ['orders', order(n, keys)]);
    const contestant = enter(rig, who, (await entry?.(sites, rig)) ?? ordersEntry(sites, west.address), tuning);
    const result = await drain(contestant, events, async () => (await west.count('OUT')) / 2);
    const { state } = await west.manager.streams.info('OUT', { subjects_filter: '>' });
    for (const subject of ['analytics.orders', 'inventory.orders'])
      expectCount(subject, state.subjects?.[subject], events);
    return result;
  });
}
