import { Tally, onRecord } from '../../router/dead-letters/history.js';
import { Survey } from '../../router/dead-letters/survey.js';
import { Window } from '../../router/dead-letters/window.js';
import { plural } from '../../router/printable.js';
import { confirm } from '../confirm.js';
import type { FilterOptions } from '../dead-letters/filter.js';
import { withProgress } from '../progress.js';
import { requireChoice, sayUnevaluated, withSelection } from '../dead-letters/select.js';
import { print, printJson, say } from '../output.js';

export default function discard(options: FilterOptions & { readonly yes?: boolean }, ids: string[]): Promise<void> {
  const what = requireChoice(options, ids);
  return withSelection(options, ids, async ({ store, selection }) => {
    const survey = await Survey.of(selection);
    sayUnevaluated(selection);
    const tally = new Tally(['discarded', 'skipped']);
    if (survey.count > 0) {
      await confirm(`delete ${plural(survey.count, 'dead letter')} for good`, options);
      const work = async (): Promise<void> => {
        const window = new Window();
        for await (const letter of survey.selected()) {
          await window.start({ bytes: 0 }, async () =>
            (await store.deadLetters.remove(letter)) ? tally.add('discarded', letter.entry.id) : tally.add('skipped'),
          );
        }
        await window.drained();
      };
      await onRecord(store, { action: 'discard', what }, tally, () =>
        withProgress(
          () => survey.count,
          () => tally.total,
          work,
        ),
      );
    }
    if (options.json) return printJson(tally.counts);
    const { discarded, skipped } = tally.counts;
    await print(
      `Discarded ${plural(discarded, 'dead letter')}${skipped > 0 ? `, and skipped ${skipped} that another command changed meanwhile` : ''}.`,
    );
    if (survey.parks)
      say('Any events that are parked behind these stay so until `meshyard dlq replay --reason parked` releases them.');
  });
}
