// Sends the same orders through both flows, each on a broker and a shop of its own, and prints what became of them.
import { execFile, spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';
import { columns } from '../../dist/cli/output.js';
import { natsServerBinary } from '../../dist/gateways/nats/binary.js';
import { spawnNats } from '../../dist/gateways/nats/server.js';
import { freePort } from '../../dist/gateways/servers/ports.js';
import { openShop } from './shop.mjs';

const ORDERS = [
  { order_id: 'plain' },
  { order_id: 'sold-out', item: 'unicorn' },
  { order_id: 'declined', card: 'expired' },
  { order_id: 'fraud', card: 'stolen' },
  { order_id: 'too-far', country: 'AQ' },
].map((order) => ({ item: 'kettle', cents: 4900, card: 'good', country: 'NL', ...order }));
const PATIENCE_MS = 120_000;

const here = (name) => fileURLToPath(new URL(name, import.meta.url));
const main = here('../../dist/cli/main.js');
const jsonLines = (text) => text.split('\n').flatMap((line) => (line ? JSON.parse(line) : []));

/** `endings` resolves with each order's id, its ending and the reason. */
async function tryFlow(name, endings) {
  const [dir, port, shop] = [mkdtempSync(join(tmpdir(), 'meshyard-checkout-')), await freePort(), await openShop()];
  const broker = await spawnNats({ binary: await natsServerBinary(console.log), dir, port }).ready();
  const settings = {
    NATS_URL: `127.0.0.1:${port}`,
    SHOP_URL: shop.url,
    MESHYARD_CONFIG: here(`${name}/meshyard.yaml`),
  };
  const options = { env: { ...process.env, ...settings } };
  const command = (...args) =>
    promisify(execFile)(process.execPath, [main, ...args], { ...options, timeout: PATIENCE_MS });
  const meshyard = async (...args) => (await command(...args)).stdout;
  const router = spawn(process.execPath, [main, 'run', '--listen', '127.0.0.1:0'], options);
  const ended = once(router, 'exit');
  try {
    let log = '';
    await new Promise((ready, reject) => {
      router.stderr.on('data', (text) => (log += text).includes('"Ready"') && ready());
      ended.then(() => reject(new Error(`the router ended:\n${log}`)));
    });
    // The first order comes twice, as it might after a crash.
    const publishing = command('publish', 'hub', 'orders');
    publishing.child.stdin.end([...ORDERS, ORDERS[0]].map((order) => JSON.stringify(order)).join('\n'));
    await publishing;
    const outcomes = await endings(meshyard);
    const rows = ORDERS.map(({ order_id: id }) => {
      const [, ending, why = ''] = outcomes.find(([one]) => one === id);
      return [id, ending, ...['reservations', 'charges', 'parcels'].map((book) => String(shop.held(book, id))), why];
    });
    console.log(
      `\nThe ${name} flow:\n${columns([['ORDER', 'ENDING', 'RESERVED', 'CHARGED', 'SHIPPED', 'WHY'], ...rows]).join('\n')}`,
    );
    if (name === 'orchestrated')
      console.log(`\n$ meshyard saga show too-far\n${await meshyard('saga', 'show', 'too-far')}`);
  } finally {
    router.kill();
    await ended;
    shop.close();
    await broker.stop();
    rmSync(dir, { recursive: true, force: true, maxRetries: 5 });
  }
}

await tryFlow('orchestrated', async (meshyard) => {
  for (const deadline = Date.now() + PATIENCE_MS; Date.now() < deadline; await sleep(100)) {
    const sagas = jsonLines(await meshyard('saga', 'list', '--json'));
    if (sagas.filter(({ at }) => at.length === 0).length === ORDERS.length)
      return sagas.map(({ id, state, error }) => [id, state, error]);
  }
  throw new Error('the sagas did not finish');
});

// Nobody keeps an order's state here, so its ending has to be read from what was announced last.
await tryFlow('choreographed', async (meshyard) => {
  const last = await meshyard('tail', 'hub', 'order.>', '--start', 'earliest', '-n', String(ORDERS.length), '--json');
  return jsonLines(last).map(({ topic, payload }) => {
    const { order_id: id, why } = JSON.parse(payload);
    return [id, topic.replace('order.', ''), why];
  });
});
