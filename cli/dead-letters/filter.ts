import { expressionOverLetters } from '../../router/dead-letters/original.js';
import type { Filter } from '../../router/dead-letters/selection.js';
import type { Reason } from '../../router/event-fault.js';
import type { Expression } from '../../router/expressions/expression.js';
import { InvalidExpression } from '../../router/expressions/inspect.js';
import { NAME } from '../../router/names.js';
import { quote } from '../../router/printable.js';
import type { Table } from '../../router/table/table.js';
import { shellWord } from '../output.js';
import { parseTime } from '../time.js';
import { UsageError } from '../usage-error.js';
import type { CommonOptions } from '../usage/define.js';

const FLAGS = ['route', 'destination', 'tenant', 'reason', 'group', 'since', 'until', 'where'] as const;

export type FilterOptions = CommonOptions & { readonly [Flag in (typeof FLAGS)[number]]?: string } & {
  readonly reason?: Reason;
  readonly all?: boolean;
};

/** Throws a UsageError. An empty value is one too: it is most likely a shell variable that is not set. */
export function filterOf(table: Table, options: FilterOptions, ids: readonly string[]): Filter {
  const { route, destination, tenant, reason, group, since, until, where, all } = options;
  for (const [flag, name] of Object.entries({ route, destination })) {
    if (name !== undefined && !NAME.test(name)) throw new UsageError(`--${flag}: ${quote(name)} is not a name`);
  }
  if (group !== undefined && !/^[0-9a-f]{8}$/.test(group))
    throw new UsageError(
      `--group: ${quote(group)} is not a group's id. \`meshyard dlq stats\` has them in its first column`,
    );
  if (tenant === '') throw new UsageError('--tenant: the name is empty');
  if (all && ids.length > 0) throw new UsageError('give either ids or --all');
  const filter = {
    ids: ids.length > 0 ? new Set(ids) : undefined,
    route,
    destination,
    tenant,
    reason,
    group,
    since: since === undefined ? undefined : parseTime('--since', since),
    until: until === undefined ? undefined : parseTime('--until', until),
    where: where === undefined ? undefined : compileFlag(table, '--where', where),
  };
  if (filter.since && filter.until && filter.since > filter.until)
    throw new UsageError('--since is later than --until');
  if (filter.where && !['bool', 'dyn'].includes(filter.where.type))
    throw new UsageError('--where must be true or false. Compare it with something');
  return filter;
}

export function compileFlag(table: Table, flag: string, source: string): Expression {
  try {
    return expressionOverLetters(table, source, flag);
  } catch (error) {
    if (!(error instanceof InvalidExpression)) throw error;
    throw new UsageError(
      `${flag}: ${error.message.replace(/inside YAML's own: "'(.*)'"/, "inside the shell's own: '\"$1\"'")}`,
    );
  }
}

/** The choice of entries as it was typed. Empty if none was made. */
export function describeChoice(options: FilterOptions, ids: readonly string[]): string {
  const flags = FLAGS.flatMap((flag) => (options[flag] === undefined ? [] : [`--${flag}`, shellWord(options[flag])]));
  return [...ids, ...(options.all ? ['--all'] : []), ...flags].join(' ');
}
