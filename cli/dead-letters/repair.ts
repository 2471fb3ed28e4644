import type { Repair } from '../../router/dead-letters/repair.js';
import { errorText } from '../../router/error-text.js';
import type { Step } from '../../router/formats/field-path.js';
import { LIMITS } from '../../router/limits.js';
import { EVERY_ITEM, parsePath } from '../../router/plan/edit.js';
import { quote } from '../../router/printable.js';
import type { Table } from '../../router/table/table.js';
import { readBounded } from '../../router/text-file.js';
import { UsageError } from '../usage-error.js';
import { compileFlag } from './filter.js';

export interface RepairOptions {
  readonly set?: readonly string[];
  readonly payload?: string;
}

/** Undefined if the command line asks for none. Throws a UsageError. */
export function repairOf(table: Table, { set = [], payload }: RepairOptions): Repair | undefined {
  if (set.length === 0 && payload === undefined) return undefined;
  return {
    payload: payload === undefined ? undefined : readPayload(payload),
    set: set.map((text) => parseSet(table, text)),
  };
}

function readPayload(file: string): Buffer {
  try {
    return readBounded(file, LIMITS.payloadBytes);
  } catch (error) {
    throw new UsageError(`--payload: cannot read ${file}: ${errorText(error)}`);
  }
}

function parseSet(table: Table, text: string): Repair['set'][number] {
  const [, field = '', source = ''] = /^([^=]*)=(.*)$/s.exec(text) ?? [];
  const steps = field.trim() === 'payload' ? [] : parsePath(field.trim());
  if (!steps || steps.includes(EVERY_ITEM)) {
    throw new UsageError(
      `--set: ${quote(text)} is not FIELD=EXPRESSION, such as 'amount=double(payload.amount)' or 'items[0].sku="mug"'`,
    );
  }
  return { steps: steps as Step[], value: compileFlag(table, '--set', source) };
}
