import pg from 'pg';
import { definitionOf } from '../gateways/postgres/definition.js';
import { startLocalPostgres } from '../gateways/postgres/server.js';
import { drain, expectCount, type Drain } from './drain.js';
import type { KafkaSite } from './kafka-site.js';
import { interleaved, printRatios, type Benchmark } from './report.js';
import { Rig } from './rig.js';
import { order } from './samples.js';

const [ROWS, CHUNK] = [200_000, 10_000];
const FILL = `
INSERT INTO outbox (aggregatetype, aggregateid, type, payload)
SELECT 'order', n % 1000, 'created', payload FROM unnest($1::jsonb[]) WITH ORDINALITY AS given (payload, n)`;
const ONLY_FIVE = 'ALTER TABLE outbox DROP seq, DROP headers, DROP created_at';

interface Case {
  readonly change?: string;
  /** Run on a session that stays open. */
  readonly meanwhile?: string;
}

/** It counts the rows that have reached Kafka, and then sees that the table is left empty. */
function relay(kafka: KafkaSite, { change = '', meanwhile = '' }: Case): Promise<Drain> {
  return Rig.run(async (rig) => {
    const postgres = await startLocalPostgres({ dir: rig.folder() });
    rig.defer(() => postgres.stop());
    const db = new pg.Client(postgres.url);
    await db.connect();
    rig.defer(() => db.end());
    await db.query(definitionOf('outbox') + change);
    for (let from = 0; from < ROWS; from += CHUNK)
      await db.query(FILL, [Array.from({ length: CHUNK }, (_, index) => order(from + index))]);
    await db.query(meanwhile);

    const output = await kafka.topic();
    const table = rig.table({
      brokers: { db: { type: 'postgres', url: postgres.url }, lake: kafka.broker, store: (await rig.nats()).broker },
      store: { broker: 'store' },
      routes: { r: { from: { broker: 'db', topic: 'outbox' }, to: { out: { broker: 'lake', topic: output } } } },
    });
    const router = rig.meshyard('run', '-c', table);
    const result = await drain(router, ROWS, () => kafka.count(output), 50);
    router.child.kill();
    await router.succeeds();
    await db.query('ROLLBACK');
    expectCount(output, await kafka.count(output), ROWS);
    expectCount('the outbox', (await db.query('SELECT FROM outbox')).rows.length, 0);
    return result;
  });
}

export const outbox: Benchmark = ({ rounds }) =>
  Rig.run(async (rig) => {
    const kafka = await rig.kafka();
    const runs = await interleaved(rounds, {
      'As `outbox sql` prints it': () => relay(kafka, {}),
      "Debezium's five columns alone": () => relay(kafka, { change: ONLY_FIVE }),
      'As printed, beside an open transaction': () => relay(kafka, { meanwhile: 'BEGIN; SELECT txid_current()' }),
    });
    printRatios('From an outbox to Kafka', 'Table', runs);
  });
