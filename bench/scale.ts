import { enter } from './contestants.js';
import { drain, expectCount, type Drain } from './drain.js';
import { ORDERS_ROUTE, ordersEntry, ordersSites } from './jobs/orders.js';
import { telemetry } from './jobs/telemetry.js';
import { interleaved, printRatios, spread, type Benchmark } from './report.js';
import { Rig } from './rig.js';
import { order } from './samples.js';

const EVENTS = 60_000;
const numbers = (count: number): number[] => Array.from({ length: count }, (_, index) => index);

/** The backlog is made once every route is ready, while the router is frozen. */
function besideIdleRoutes(count: number): Promise<Drain & { readonly readySeconds: number }> {
  return Rig.run(async (rig) => {
    const sites = await ordersSites(rig);
    await sites.east.stream('IDLE', 'idle.>');
    const idle = (n: number): [string, object] => [
      `idle-${n}`,
      { from: { broker: 'east', topic: `idle.${n}` }, to: { out: { broker: 'west', topic: `analytics.${n}` } } },
    ];
    const routes = { orders: ORDERS_ROUTE, ...Object.fromEntries(numbers(count).map(idle)) };
    const router = enter(rig, 'Meshyard', ordersEntry(sites, sites.west.address, routes));
    const readySeconds = await router.ready();
    router.child.kill('SIGSTOP');
    await sites.east.fill(EVENTS, (n) => ['orders', order(n)]);
    router.child.kill('SIGCONT');
    return { ...(await drain(router, EVENTS, async () => (await sites.west.count('OUT')) / 2)), readySeconds };
  });
}

/** Each event goes to the one destination whose `when` holds. */
function withDestinations(count: number): Promise<Drain> {
  return Rig.run(async (rig) => {
    const sites = await ordersSites(rig);
    await sites.east.fill(EVENTS, (n) => ['orders', order(n, count)]);
    const to = (n: number): [string, object] => [
      `to-${n}`,
      { broker: 'west', topic: `analytics.${n}`, when: `payload.order_id == "order-${n}"` },
    ];
    const route = { ...ORDERS_ROUTE, to: Object.fromEntries(numbers(count).map(to)) };
    const router = enter(rig, 'Meshyard', ordersEntry(sites, sites.west.address, { route }));
    const result = await drain(router, EVENTS, () => sites.west.count('OUT'));
    expectCount('the destinations', await sites.west.count('OUT'), EVENTS);
    return result;
  });
}

export const scale: Benchmark = async ({ rounds }) => {
  const routes = await interleaved(rounds, {
    'One route': () => besideIdleRoutes(0),
    'Beside 1,000 idle routes': () => besideIdleRoutes(1000),
  });
  const destinations = await interleaved(rounds, {
    'Two destinations': () => withDestinations(2),
    '200 destinations': () => withDestinations(200),
  });
  const devices = await Rig.run(async (rig) => {
    const kafka = await rig.kafka();
    return interleaved(rounds, {
      '1,000 device topics': () => telemetry('Meshyard', kafka),
      '100,000 device topics': () => telemetry('Meshyard', kafka, undefined, 100_000),
    });
  });
  printRatios('Scale', 'Case', routes, destinations, devices);
  const seconds = routes['Beside 1,000 idle routes'].map(({ readySeconds }) => readySeconds);
  console.log(`\n1,000 new routes are ready after ${spread(seconds)} seconds.`);
};
