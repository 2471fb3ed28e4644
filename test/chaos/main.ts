import { Command, Option } from 'commander';
import { positiveInteger } from '../../cli/usage/define.js';
import { FAULTS } from './faults.js';
import { ChaosRun } from './run.js';

const options = new Command('npm run chaos --')
  .description('Harms routers, brokers and links while events flow, and then checks that every promise held.')
  .option('--seed <number>', 'decides the faults', positiveInteger, 1)
  .option('--events <number>', 'how many publishes are to be confirmed', positiveInteger, 1_000_000)
  .option('--faults <number>', 'how many faults', positiveInteger, 200)
  .option('--cluster', 'run NATS, the store and Kafka on three servers each, and kill their leaders')
  .addOption(new Option('--only <fault...>', 'only these faults').choices(FAULTS.map(({ name }) => name)))
  .option('--acks-early', 'break the router on purpose, to see the judge catch it')
  .parse()
  .opts();

const chaos = new ChaosRun({ ...options, say: console.error });
const findings = await chaos.run();
const counts = ['confirmed', 'unknown', 'failed'].map((outcome) => `${chaos.count(outcome)} ${outcome}`);
const recoveries = chaos.recoveries.toSorted((a, b) => a - b);
const exceptions = [...chaos.exceptions.values()].reduce((sum, count) => sum + count, 0);
console.log(`Publishes: ${counts.join(', ')}. Faults: ${options.faults}.`);
console.log(
  `Repeats where they are allowed: ${chaos.judge.repeats}. Order exceptions that the routers counted: ${exceptions}.`,
);
console.log(
  `Flowing after healing: median ${recoveries[recoveries.length >> 1].toFixed(1)} s, worst ${recoveries.at(-1).toFixed(1)} s.`,
);
console.log(findings.length === 0 ? 'Every promise held.' : findings.map((finding) => `FAILED ${finding}`).join('\n'));
process.exit(findings.length === 0 ? 0 : 1);
