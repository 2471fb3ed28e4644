import { chmodSync } from 'node:fs';
import pg from 'pg';
import { freePort } from '../../../gateways/servers/ports.js';
import { postgresUrl, spawnPostgres } from '../../kit/databases.js';
import { kafkaNodes, natsNodes, nodeOf, tableBrokers } from '../brokers.js';

/** The servers of the business scenario, not yet started. With `size` 3, all but PostgreSQL are clusters. */
export async function siteOf(dir, size) {
  // Under root, PostgreSQL runs as another user.
  chmodSync(dir, 0o755);
  const port = await freePort();
  const postgres = await nodeOf(dir, port, port, (own) => spawnPostgres(own, port));
  const brokers = {
    nats: await natsNodes(dir, size, 'data'),
    store: await natsNodes(dir, size, 'store'),
    kafka: await kafkaNodes(dir, size),
  };
  async function query(text, values) {
    const client = new pg.Client(postgresUrl(port)).on('error', () => {});
    await client.connect();
    return client.query(text, values).finally(() => client.end());
  }
  return {
    dir,
    brokers: { ...brokers, postgres: [postgres] },
    entries: tableBrokers(brokers),
    database: { url: postgresUrl(postgres.link.port), query },
  };
}
