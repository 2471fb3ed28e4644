import { Option, type Command } from 'commander';
import { REASONS } from '../../router/event-fault.js';
import { does, jsonOption, positiveInteger } from './define.js';

export function addDeadLetterCommands(program: Command): void {
  const dlq = program
    .command('dlq')
    .description('read dead letters, whether or not the router is running')
    .addHelpText('after', '\nExamples:\n  meshyard dlq list\n  meshyard dlq show 5d41402abc4b2a76b971');

  does(
    dlq
      .command('list')
      .description('list dead letters, oldest first')
      .option('--route <name>', 'only those of this route')
      .option('--destination <name>', 'only those of this destination')
      .addOption(new Option('--reason <reason>', 'only those with this reason').choices(REASONS))
      .option('-n, --limit <number>', 'stop after this many', positiveInteger)
      .addOption(jsonOption()),
    () => import('../commands/dlq-list.js'),
    ['meshyard dlq list', 'meshyard dlq list --route orders --reason schema --json'],
  );

  does(
    dlq
      .command('show')
      .description('show one dead letter, with its cause and its original event')
      .argument('<id>', "the entry's id, from dlq list")
      .addOption(new Option('--raw', "write only the original payload's exact bytes").conflicts('json'))
      .addOption(jsonOption()),
    () => import('../commands/dlq-show.js'),
    ['meshyard dlq show 5d41402abc4b2a76b971', 'meshyard dlq show 5d41402abc4b2a76b971 --raw > payload.bin'],
  );
}
