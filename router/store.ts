import type { DeadLetter, DeadLetterEntry } from './dead-letters/dead-letter.js';
import type { Session } from './gateway.js';

/** Where a mesh keeps its own state. Any call may reject while the store is unreachable, and is safe to repeat. */
export interface Store extends Session {
  readonly deadLetters: DeadLetterStore;
  /** Creates what the store lacks. Readers need not call it. */
  prepare(): Promise<void>;
  readPositions(reader: string, broker: string): Promise<Positions | undefined>;
  writePositions(positions: Positions): Promise<void>;
}

/** What a broker keeps for a reader, so that it can be found once the reader has changed or gone. */
export interface Positions {
  readonly reader: string;
  readonly broker: string;
  /** Every durable, group or session that the reader has had there. */
  readonly names: readonly string[];
  readonly filters: readonly string[];
}

export interface DeadLetterStore {
  /** Resolves once the whole letter is confirmed. Replaces an entry with the same id. */
  put(letter: DeadLetter): Promise<void>;
  /** Oldest first, in constant memory. */
  list(route?: string): AsyncIterable<DeadLetterEntry>;
  get(id: string): Promise<DeadLetter | undefined>;
  count(routes: readonly string[]): Promise<Map<string, number>>;
}
