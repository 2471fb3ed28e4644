import { drain } from './drain.js';
import { figure, printTable, type Benchmark } from './report.js';
import { Rig } from './rig.js';

const SIZES = [20_000, 100_000];
const COMMANDS = [
  ['list'],
  ['stats'],
  ['export'],
  ['replay', '--all', '--dry-run'],
  ['replay', '--all', '--yes', '--set', 'amount=1'],
];

/** Has a router make this many dead letters, and runs each command on them. */
function timeCommands(size: number): Promise<string[][]> {
  return Rig.run(async (rig) => {
    const nats = await rig.nats();
    await nats.stream('IN', 'in');
    await nats.stream('OUT', 'out');
    await nats.fill(size, (n) => ['in', JSON.stringify({ order_id: `order-${n}`, note: 'x'.repeat(250) })]);
    const to = { out: { broker: 'a', topic: 'out', transform: { amount: 'payload.amount' } } };
    const routes = { r: { from: { broker: 'a', topic: 'in' }, to } };
    const table = rig.table({ brokers: { a: nats.broker }, store: { broker: 'a' }, routes });
    const router = rig.meshyard('run', '-c', table);
    await drain(router, size, () => nats.count('bench__dead-letters').catch(() => 0));
    await router.stop();

    const rows = [];
    for (const words of COMMANDS) {
      const command = rig.meshyard('dlq', ...words, '-c', table);
      const seconds = await command.succeeds();
      if (['list', 'export'].includes(words[0] as string) && command.lines < size)
        throw new Error(`${words[0]} printed ${command.lines} lines for ${size} dead letters`);
      const figures = [((command.firstOutputAt as number) - command.startedAt) / 1000, seconds, command.peakMegabytes];
      rows.push([`\`${words.join(' ')}\``, figure(size), ...figures.map(figure)]);
    }
    if ((await nats.count('OUT')) !== size) throw new Error('the replay did not deliver every event');
    return rows;
  });
}

export const deadLetters: Benchmark = async () => {
  const rows = [];
  for (const size of SIZES) rows.push(...(await timeCommands(size)));
  printTable(
    'The dead-letter commands',
    ['`dlq`', 'Dead letters', 'First output, s', 'End, s', 'Peak MB'],
    rows.sort(([a = ''], [b = '']) => a.localeCompare(b)),
  );
};
