// Each fault does its harm, lasts for `wait()`, and is healed when it resolves. Two that share a target never overlap.
import { hash } from 'node:crypto';
import { setTimeout as delay } from 'node:timers/promises';
import { withKafkaAdmin, withNats } from './clients.js';

const BROKERS = ['nats', 'mqtt', 'kafka', 'store'];
export const FAULTS_IN_A_ROUND = 7;
const AT_ONCE = 3;

/**
 * Mosquitto writes to disk only now and then, so after kill -9 it would itself have lost what it confirmed.
 * SIGQUIT ends all of PostgreSQL's processes at once, and it then starts as after any crash.
 */
const SIGNALS = { mqtt: 'SIGTERM', postgres: 'SIGQUIT' };

/** Which of a broker's servers leads what matters most there. */
const LEADERS = {
  mqtt: () => 0,
  nats: (nodes, pick) => streamLeader(nodes, pick(['in', 'out'])),
  store: (nodes) => streamLeader(nodes, 'KV_chaos__board'),
  kafka: (nodes, pick) =>
    withKafkaAdmin(nodes, async (admin) => {
      const { topics } = await admin.fetchTopicMetadata({
        topics: [pick(['__consumer_offsets', 'out.data', 'in.kafka-nats'])],
      });
      return Math.max(0, topics[0].partitions[0].leader);
    }),
};

const streamLeader = (nodes, stream) =>
  withNats(nodes, async ({ streams }) => Number((await streams.info(stream)).cluster.leader.slice(1)));

export const restart = (broker) => ({
  name: `kill ${broker}`,
  targets: () => [broker],
  async run({ brokers, wait, pick }) {
    const nodes = brokers[broker];
    const node = nodes[nodes.length > 1 ? await LEADERS[broker](nodes, pick) : 0];
    await node.stop(SIGNALS[broker] ?? 'SIGKILL');
    await wait();
    await node.start();
  },
});

const onLinks = (among, name, harm) => ({
  name,
  targets: (pick) => [pick(among)],
  async run({ brokers, wait, pick }, [broker]) {
    for (const { link } of brokers[broker]) harm(link, pick);
    await wait();
    for (const { link } of brokers[broker]) link.heal();
  },
});

export const linkFaults = (among) => [
  onLinks(among, 'cut a link', (link) => link.cut()),
  onLinks(among, 'slow a link', (link, pick) => link.slow(pick([20, 100, 400]))),
  onLinks(among, 'black-hole a link', (link) => link.blackHole()),
  onLinks(among, 'drop the answers on a link', (link) => link.dropAnswers()),
];

/** What the routers have taken and not delivered is then only in their memory. */
export const killAllBehind = (among) => ({
  name: 'kill all routers behind a cut link',
  targets: (pick) => [pick(among), 0, 1],
  async run({ brokers, routers, wait }, [broker]) {
    for (const { link } of brokers[broker]) link.cut();
    await wait();
    await Promise.all([0, 1].map((index) => routers.stop(index, 'SIGKILL')));
    for (const { link } of brokers[broker]) link.heal();
    await Promise.all([0, 1].map((index) => routers.start(index)));
  },
});

const onRouter = (name, run) => ({
  name,
  targets: (pick) => [pick([0, 1])],
  run: (world, [index]) => run(world, index),
});

const replace = (signal) =>
  async function ({ routers, wait }, index) {
    await routers.stop(index, signal);
    await wait();
    await routers.start(index);
  };

export const ROUTER_FAULTS = [
  onRouter('kill a router', replace('SIGKILL')),
  onRouter('stop a router', replace('SIGTERM')),
  onRouter('freeze a router', async ({ routers, wait }, index) => {
    routers.running[index].child.kill('SIGSTOP');
    await wait(1.5);
    routers.running[index].child.kill('SIGCONT');
  }),
];

export const FAULTS = [
  ...ROUTER_FAULTS,
  ...BROKERS.map(restart),
  ...linkFaults(BROKERS),
  {
    name: 'fill a stream',
    targets: () => ['nats'],
    async run({ brokers, wait }) {
      // A limit below what it holds would have the server drop events, so this one is a little ahead.
      const limit = (room) =>
        withNats(brokers.nats, async ({ streams }) =>
          streams.update('out', { max_bytes: room ? (await streams.info('out')).state.bytes + room : -1 }),
        );
      await limit(100_000);
      await wait();
      await limit(0);
    },
  },
  {
    name: 'reload',
    targets: () => [0, 1],
    async run({ routers, nextTable, wait }) {
      routers.writeTable(nextTable());
      for (const { child } of routers.running) {
        child.kill('SIGHUP');
        await wait(0.3);
      }
    },
  },
  killAllBehind(['nats', 'mqtt', 'kafka']),
];

/** The same seed gives the same faults, targets and durations. Every kind comes once before any comes again. */
export function schedule(seed, count, kinds) {
  const random = seeded(seed);
  const pickWith = (next) => (items) => items[Math.floor(next() * items.length)];
  let deck = [];
  return Array.from({ length: count }, () => {
    if (deck.length === 0) deck = [...kinds];
    const [fault] = deck.splice(Math.floor(random() * deck.length), 1);
    // Most are short, and one in ten outlasts the timeouts of the router and the brokers.
    const seconds = random() < 0.1 ? 8 + 8 * random() : 0.5 + 3.5 * random();
    return { fault, targets: fault.targets(pickWith(random)), seconds, pick: pickWith(seeded(random() * 2 ** 31)) };
  });
}

/** Resolves when all are healed. `onNext` is called a moment before each begins. */
export async function inflict(planned, world, say, onNext = () => {}) {
  const running = new Map();
  for (const { fault, targets, seconds, pick } of planned) {
    const clashes = () => [...running.values()].flat().some((target) => targets.includes(target));
    while (running.size >= AT_ONCE || clashes()) await Promise.race(running.keys());
    onNext();
    await delay(400);
    say(
      `  ${new Date().toISOString().slice(11, 21)} ${fault.name} (${targets.join(', ')}) for ${seconds.toFixed(1)} s`,
    );
    const wait = (factor = 1) => delay(1000 * seconds * factor);
    const run = fault.run({ ...world, wait, pick }, targets).finally(() => running.delete(run));
    running.set(run, targets);
  }
  await Promise.all(running.keys());
}

function seeded(seed) {
  let count = 0;
  return () => hash('sha256', `${seed} ${count++}`, 'buffer').readUInt32BE() / 2 ** 32;
}
