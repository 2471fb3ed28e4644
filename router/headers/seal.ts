import { crc32, crc32c } from '@node-rs/crc32';
import { EMPTY } from '../event.js';

const VERSION = '1';
const MOST_TOPICS = 256;

const PAIRS = Array.from({ length: 36 ** 2 }, (_, value) => value.toString(36).padStart(2, '0'));
const HIGHS = Array.from({ length: Math.ceil(2 ** 32 / 36 ** 4) }, (_, value) => value.toString(36));
/** A call into native code costs more than the CRC of a topic does. */
const topicCrcs = new Map<string, number>();

/**
 * A digest of the topic and payload as written. It tells our own headers from ones that an application copied onto
 * a new event; it is no defence against forgery. Two different CRCs give 64 bits at the speed of memory.
 */
export function sealOf(topic: string, payload: Buffer | null): string {
  const bytes = payload ?? EMPTY;
  return `${VERSION}.${base36(crc32c(bytes, crcOf(topic)))}.${base36(crc32(bytes))}`;
}

function crcOf(topic: string): number {
  let crc = topicCrcs.get(topic);
  if (crc !== undefined) return crc;
  crc = crc32c(topic);
  if (topicCrcs.size < MOST_TOPICS) topicCrcs.set(topic, crc);
  return crc;
}

/** The built-in conversion takes a slow path, meant for fractions, above 2^30. */
function base36(value: number): string {
  if (value < 36 ** 4) return value.toString(36);
  const high = Math.floor(value / 36 ** 4);
  const low = value - high * 36 ** 4;
  return (HIGHS[high] as string) + (PAIRS[Math.floor(low / 36 ** 2)] as string) + (PAIRS[low % 36 ** 2] as string);
}
