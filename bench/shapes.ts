// Traffic that is hard on a router: one key, a far destination, large payloads.
import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { connect, createServer, type AddressInfo } from 'node:net';
import { enter, type Contestant } from './contestants.js';
import { drain, expectCount, type Drain } from './drain.js';
import { orders, ordersEntry, ordersSites } from './jobs/orders.js';
import { interleaved, median, printTable, printRatios, ratio, spread, type Benchmark } from './report.js';
import { Rig } from './rig.js';

const ROUND_TRIP_MS = 50;
const BYTES = 300_000_000;

/** Resolves with the address of a link to the port that delays everything. Timers of one length keep their order. */
async function farLink(rig: Rig, port: number): Promise<string> {
  const server = createServer({ noDelay: true }, (client) => {
    const broker = connect({ host: '127.0.0.1', port, noDelay: true });
    for (const [from, to] of [
      [client, broker],
      [broker, client],
    ] as const) {
      from.on('data', (chunk: Buffer) => setTimeout(() => to.write(chunk), ROUND_TRIP_MS / 2));
      from.on('error', () => undefined).on('close', () => to.destroy());
    }
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  rig.defer(() => server.close());
  return `127.0.0.1:${(server.address() as AddressInfo).port}`;
}

export const keys: Benchmark = async ({ rounds }) => {
  const runs = await interleaved(rounds, {
    '1,000 keys': () => orders('Meshyard'),
    'One key': () => orders('Meshyard', { keys: 1 }),
    [`One key, ${ROUND_TRIP_MS} ms away`]: () =>
      orders('Meshyard', {
        keys: 1,
        entry: async (sites, rig) => ordersEntry(sites, await farLink(rig, sites.west.port)),
      }),
  });
  printRatios('Keys, on the orders job', 'Case', runs);
};

function copy(who: Contestant, size: number): Promise<Drain> {
  return Rig.run(async (rig) => {
    const sites = await ordersSites(rig);
    const [events, payload] = [BYTES / size, randomBytes(size)];
    await sites.east.fill(events, () => ['orders', payload]);
    const route = {
      from: { broker: 'east', topic: 'orders' },
      to: { copy: { broker: 'west', topic: 'analytics.orders' } },
    };
    const entry = ordersEntry(sites, sites.west.address, { route });
    const contestant = enter(rig, who, { ...entry, places: { ...entry.places, OPAQUE: '1' } });
    const result = await drain(contestant, events, () => sites.west.count('OUT'));
    expectCount('the copy', await sites.west.count('OUT'), events);
    return result;
  });
}

export const payloads: Benchmark = async ({ rounds }) => {
  const rows = [];
  for (const size of [100_000, 1_000_000]) {
    const runs = await interleaved(rounds, { ours: () => copy('Meshyard', size), bare: () => copy('Bare loop', size) });
    const [ours = [], bare = []] = [runs.ours, runs.bare].map((all) =>
      all.map(({ perSecond }) => (perSecond * size) / 1e6),
    );
    const peak = spread(runs.ours.map(({ peakMegabytes }) => peakMegabytes));
    rows.push([`${size / 1000} kB`, spread(ours), spread(bare), ratio(median(ours), median(bare)), peak]);
  }
  printTable(
    'Large payloads that need no parsing',
    ['Payload', 'Meshyard, MB/s', 'Bare loop, MB/s', 'Ratio', 'Peak MB'],
    rows,
  );
};
