import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import type { Measured } from './measured.js';
import { ROOT, type Rig } from './rig.js';

export type Contestant = 'Meshyard' | 'Bare loop' | 'Bento';

/** Environment variables that Bento's runtime and its settings in `bench/bento/` read. */
export type Tuning = Readonly<Record<string, string>>;

export interface Entry {
  readonly job: 'orders' | 'telemetry' | 'kafka';
  /** Where the brokers and topics are, for the bare loop and for Bento. */
  readonly places: Readonly<Record<string, string>>;
  readonly table: object;
}

export const BENTO = process.env.BENTO;

export function enter(rig: Rig, who: Contestant, { job, places, table }: Entry, tuning: Tuning = {}): Measured {
  if (who === 'Meshyard') return rig.meshyard('run', '-c', rig.table(table));
  if (who === 'Bare loop')
    return rig.start(process.execPath, [fileURLToPath(new URL(`bare/${job}.js`, import.meta.url))], places);
  return rig.start(BENTO as string, ['-c', join(ROOT, `bench/bento/${job}.yaml`)], { ...places, ...tuning });
}
