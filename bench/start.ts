import { Measured } from './measured.js';
import { interleaved, median, printTable, ratio, spread, type Benchmark } from './report.js';
import { ROOT } from './rig.js';

const MAIN = `${ROOT}dist/cli/main.js`;

export const start: Benchmark = async ({ rounds }) => {
  const time = async (...args: string[]): Promise<number> =>
    1000 * (await new Measured(process.execPath, args).succeeds());
  const runs = await interleaved(3 * rounds, {
    'An empty Node process': () => time('--eval', '0'),
    '`meshyard --help`': () => time(MAIN, '--help'),
    '`meshyard check` on the demo': () => time(MAIN, 'check', '-c', `${ROOT}config/meshyard.yaml`),
  });
  const empty = median(runs['An empty Node process']);
  printTable(
    'Starting',
    ['Command', 'Milliseconds', 'Ratio'],
    Object.entries(runs).map(([name, own]) => [name, spread(own), ratio(median(own), empty)]),
  );
};
