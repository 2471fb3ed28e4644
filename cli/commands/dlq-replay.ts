import type { DeadLetterEntry } from '../../router/dead-letters/dead-letter.js';
import { dryRun, type Forecast } from '../../router/dead-letters/dry-run.js';
import { Tally, onRecord } from '../../router/dead-letters/history.js';
import type { Repair } from '../../router/dead-letters/repair.js';
import { REPLAY_ENDINGS, Replay, type ReplayEnding } from '../../router/dead-letters/replay.js';
import { Survey } from '../../router/dead-letters/survey.js';
import { Surroundings } from '../../router/delivery/surroundings.js';
import { plural, printable } from '../../router/printable.js';
import { narrow, type Table } from '../../router/table/table.js';
import { confirm } from '../confirm.js';
import type { FilterOptions } from '../dead-letters/filter.js';
import { withProgress } from '../progress.js';
import { repairOf, type RepairOptions } from '../dead-letters/repair.js';
import { requireChoice, sayUnevaluated, withSelection, type Selected } from '../dead-letters/select.js';
import { fit, placeOf } from '../dead-letters/show-entry.js';
import { createLog } from '../logger.js';
import { print, printJson, say, shellWord } from '../output.js';
import { partsFor } from '../parts.js';
import { stopRequested } from '../signals.js';
import { UsageError } from '../usage-error.js';

type Options = FilterOptions &
  RepairOptions & { readonly yes?: boolean; readonly dryRun?: boolean; readonly rate?: number };

const PROBLEMS_SHOWN = 20;
const FORECASTS = { pass: 'would pass', fail: 'would fail', kept: 'would stay' };
const ENDINGS = {
  delivered: 'delivered',
  duplicate: 'there already',
  gone: 'taken by another command',
  failed: 'failed again',
  kept: 'not sent',
};

export default function replay(options: Options, ids: string[]): Promise<void> {
  const choice = requireChoice(options, ids);
  return withSelection(options, ids, async (selected) => {
    const repair = repairOf(selected.table, options);
    const survey = await Survey.of(selected.selection);
    sayUnevaluated(selected.selection);
    if (repair?.payload && survey.count > 1)
      throw new UsageError(`--payload repairs one event, and ${survey.count} are selected. Give one id, or use --set`);
    if (options.dryRun) return forecast(selected.table, survey, repair, options);

    const flags = [
      ...(options.set ?? []).map((text) => `--set ${shellWord(text)}`),
      ...(options.payload === undefined ? [] : [`--payload ${shellWord(options.payload)}`]),
    ];
    const report = new Report(options);
    try {
      if (survey.count > 0) await run(selected, survey, repair, report, [choice, ...flags].join(' '), options);
    } finally {
      if (survey.count === 0 || report.started) await report.print();
    }
  });
}

async function run(
  { table: whole, store }: Selected,
  survey: Survey,
  repair: Repair | undefined,
  report: Report,
  what: string,
  options: Options,
): Promise<void> {
  const table = narrow(whole, [...survey.routes]);
  const parts = await partsFor(table, { replaying: true });
  await confirm(
    `${repair ? 'repair and ' : ''}replay ${plural(survey.count, 'dead letter')}${survey.parks ? ', and release the events that are parked behind' : ''}`,
    options,
  );
  const around = await Surroundings.open(table, parts, createLog({}));
  const replaying = new Replay(around, store, {
    repair,
    rate: options.rate,
    onEnded: (...ended) => report.add(...ended),
  });
  let interrupted = false;
  void stopRequested().then(() => ((interrupted = true), replaying.stop()));
  try {
    await onRecord(store, { action: 'replay', what }, report.tally, async () => {
      report.started = true;
      await withProgress(
        () => survey.count,
        () => report.tally.total,
        () => replaying.run(survey),
      );
      if (interrupted) throw new Error('the replay was interrupted. Run it again for the rest');
    });
  } finally {
    await around.close();
  }
}

/** How the entries of a replay ended, with the first few that are still in the queue. */
class Report {
  started = false;
  readonly tally = new Tally(REPLAY_ENDINGS);
  readonly #problems: { id: string; ending: ReplayEnding; error: string }[] = [];
  readonly #json: boolean;

  constructor({ json = false }: Options) {
    this.#json = json;
  }

  add({ id }: DeadLetterEntry, ending: ReplayEnding, error?: string): void {
    this.tally.add(ending, ending === 'kept' || ending === 'gone' ? undefined : id);
    if (error !== undefined && this.#problems.length < PROBLEMS_SHOWN) this.#problems.push({ id, ending, error });
  }

  async print(): Promise<void> {
    const { counts, total } = this.tally;
    if (counts.failed + counts.kept > 0) process.exitCode = 1;
    if (this.#json) return printJson({ ...counts, problems: this.#problems });
    const figures = REPLAY_ENDINGS.filter((ending) => counts[ending] > 0).map(
      (ending) => `${counts[ending].toLocaleString('en-US')} ${ENDINGS[ending]}`,
    );
    const problems = this.#problems.map(({ id, ending, error }) =>
      fit(`${id}  ${ENDINGS[ending]}: ${printable(error)}`),
    );
    await print(...problems, `Replayed ${plural(total, 'dead letter')}${total > 0 ? `: ${figures.join(', ')}` : ''}.`);
  }
}

async function forecast(table: Table, survey: Survey, repair: Repair | undefined, { json }: Options): Promise<void> {
  const tally = new Tally<Forecast['outcome']>(['pass', 'fail', 'kept']);
  let undecided = false;
  for await (const { entry, outcome, detail } of dryRun(table, survey, repair)) {
    tally.add(outcome);
    undecided ||= outcome === 'pass' && ['too-large', 'rejected', 'handler', 'crash'].includes(entry.reason);
    const { id, route, destination } = entry;
    await (json
      ? printJson({ id, route, destination, outcome, detail })
      : print(fit(`${id}  ${placeOf(entry)}  ${FORECASTS[outcome]}: ${printable(detail)}`)));
  }
  if (json) return;
  const { pass, fail, kept } = tally.counts;
  await print(
    `${pass} would pass, ${fail} would fail again${kept > 0 ? `, ${kept} would not be sent` : ''}. Nothing was changed.`,
  );
  if (undecided) say('A dry run calls no handler and no broker, so these may still refuse an event that passes.');
}
