import { crc32, crc32c } from '@node-rs/crc32';
import { EMPTY } from '../event.js';

const VERSION = '1';

/**
 * A digest of the topic and payload as written. It tells our own headers from ones that an application copied onto
 * a new event; it is no defence against forgery. Two different CRCs give 64 bits at the speed of memory.
 */
export function sealOf(topic: string, payload: Buffer | null): string {
  const bytes = payload ?? EMPTY;
  return `${VERSION}.${crc32c(bytes, crc32c(topic)).toString(36)}.${crc32(bytes).toString(36)}`;
}
