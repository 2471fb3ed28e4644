import { expect, test } from 'vitest';
import { killAllBehind, restart } from '../faults.js';
import { BUSINESS_FAULTS, BusinessRun } from './run.js';
import { WORKLOADS } from './workloads.js';

const run = (options) => new BusinessRun({ seed: 7, say: console.error, ...options }).run();

test('the books hold through one fault of each kind', { timeout: 600_000 }, async () => {
  const counts = Object.fromEntries(Object.entries(WORKLOADS).map(([name, { count }]) => [name, count / 10]));
  expect(await run({ counts, faults: BUSINESS_FAULTS.length })).toEqual([]);
});

test(
  'the audit catches a router that deletes outbox rows before they are delivered',
  { timeout: 600_000 },
  async () => {
    const options = { counts: { transfers: 600 }, faults: 2, kinds: [killAllBehind(['kafka'])], defect: 'acks-early' };
    expect(await run(options)).toEqual(
      expect.arrayContaining([
        expect.stringMatching(/^an entry never reached Kafka/),
        expect.stringMatching(/^the view differs/),
      ]),
    );
  },
);

test('the audit catches a router that does not undo a step which timed out', { timeout: 600_000 }, async () => {
  const options = { counts: { checkouts: 48 }, faults: 1, kinds: [restart('kafka')], defect: 'skips-undos-in-doubt' };
  expect(await run(options)).toContainEqual(expect.stringMatching(/^an order is not fully undone/));
});
