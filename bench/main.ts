import { cpus } from 'node:os';
import { Argument, Command } from 'commander';
import { positiveInteger } from '../cli/usage/define.js';
import { consumers } from './consumers.js';
import { deadLetters } from './dead-letters.js';
import type { Benchmark, Options } from './report.js';

const BENCHMARKS: Record<string, Benchmark> = { consumers, 'dead-letters': deadLetters };

await new Command('npm run bench --')
  .description('Measures the built command on real brokers. It reads /proc, so it needs Linux.')
  .addArgument(new Argument('[name...]', 'which benchmarks (default: all)').choices(Object.keys(BENCHMARKS)))
  .option('--rounds <number>', 'how often each contestant runs', positiveInteger, 5)
  .action(async (names: string[], options: Options) => {
    console.log(`Node ${process.version}, ${cpus().length} cores of ${cpus()[0]?.model}`);
    for (const name of names.length > 0 ? names : Object.keys(BENCHMARKS)) await BENCHMARKS[name]?.(options);
  })
  .parseAsync();
