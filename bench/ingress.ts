import { fileURLToPath } from 'node:url';
import autocannon from 'autocannon';
import { createKey } from '../gateways/http/keys.js';
import { freePort } from '../gateways/servers/ports.js';
import { expectCount, type Drain } from './drain.js';
import type { Measured } from './measured.js';
import { interleaved, printRatios, type Benchmark } from './report.js';
import { Rig } from './rig.js';
import { order } from './samples.js';

const CONNECTIONS = 256;
const [WARM_UP, REQUESTS] = [20_000, 80_000];
const { key, hash } = createKey();

async function load(server: Measured, port: number): Promise<Drain> {
  const send = async (amount: number): Promise<number> => {
    const headers = { authorization: `Bearer ${key}`, 'content-type': 'application/json' };
    const url = `http://127.0.0.1:${port}/events/orders`;
    const started = performance.now();
    const result = await autocannon({
      url,
      method: 'POST',
      headers,
      body: order(1),
      connections: CONNECTIONS,
      amount,
      sampleInt: 20,
    });
    expectCount('the answers', result['2xx'], amount);
    return (performance.now() - started) / 1000;
  };
  await server.ready();
  await send(WARM_UP);
  const before = server.cpuMicroseconds;
  const perSecond = REQUESTS / (await send(REQUESTS));
  return {
    perSecond,
    cpuMicroseconds: (server.cpuMicroseconds - before) / REQUESTS,
    peakMegabytes: server.peakMegabytes,
  };
}

function emptyHandler(): Promise<Drain> {
  return Rig.run(async (rig) => {
    const port = await freePort();
    return load(
      rig.start(process.execPath, [fileURLToPath(new URL('bare/http.js', import.meta.url))], { PORT: String(port) }),
      port,
    );
  });
}

function toJetStream(): Promise<Drain> {
  return Rig.run(async (rig) => {
    const [port, nats] = [await freePort(), await rig.nats()];
    await nats.stream('OUT', 'out');
    const web = { type: 'http', listen: `127.0.0.1:${port}`, keys: [{ name: 'bench', hash }] };
    const routes = { r: { from: { broker: 'web', topic: 'orders' }, to: { out: { broker: 'hub', topic: 'out' } } } };
    const result = await load(
      rig.meshyard('run', '-c', rig.table({ brokers: { web, hub: nats.broker }, store: { broker: 'hub' }, routes })),
      port,
    );
    expectCount('the stream', await nats.count('OUT'), WARM_UP + REQUESTS);
    return result;
  });
}

export const ingress: Benchmark = async ({ rounds }) => {
  const runs = await interleaved(rounds, {
    "Fastify's empty handler": emptyHandler,
    'Meshyard, confirmed by JetStream': toJetStream,
  });
  printRatios('HTTP requests', 'Server', runs);
};
