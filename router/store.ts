import type { DeadLetter, DeadLetterEntry } from './dead-letters/dead-letter.js';
import type { HistoryRecord } from './dead-letters/history.js';
import type { WireEvent } from './event.js';
import type { Session } from './gateway.js';
import type { MarkTable } from './marks/mark-table.js';

/** Where a mesh keeps its own state. Any call may reject while the store is unreachable, and is safe to repeat. */
export interface Store extends Session {
  readonly deadLetters: DeadLetterStore;
  /** The originals of dead letters that were repaired and delivered. */
  readonly repaired: DeadLetterStore;
  /** Creates what the store lacks. Readers need not call it. */
  prepare(): Promise<void>;
  /** A table of marks, by the parts of its name. It ends with this session. */
  openMarks(name: readonly string[], windowMs: number): Promise<MarkTable>;
  /** Replaces a record with the same id. */
  writeHistory(record: HistoryRecord): Promise<void>;
  /** In the order of their last change. */
  readHistory(): AsyncIterable<HistoryRecord>;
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

/** An entry as it was when it was read. */
export interface StoredLetter {
  readonly entry: DeadLetterEntry;
  /** Its place in the store. It rises with every entry that is added or changed. */
  readonly revision: number;
  /** The revision that it had first, which is its place in the order of failure. */
  readonly rank: number;
  event(): Promise<WireEvent>;
}

export interface ScanOptions {
  readonly route?: string | undefined;
  /** Only revisions above this. */
  readonly after?: number;
}

export interface DeadLetterStore {
  /** Resolves once the whole letter is confirmed. False if there is an entry with its id, which stays as it is. */
  add(letter: DeadLetter): Promise<boolean>;
  /** These two are false, and do nothing, if the entry has changed or gone since it was read. */
  update(letter: StoredLetter, entry: DeadLetterEntry): Promise<boolean>;
  remove(letter: StoredLetter): Promise<boolean>;
  /** What is there when it starts, by revision and in constant memory. */
  scan(options?: ScanOptions): AsyncIterable<StoredLetter>;
  get(id: string): Promise<StoredLetter | undefined>;
  /** The same entry as it is now. */
  reload(entry: DeadLetterEntry): Promise<StoredLetter | undefined>;
  at(revision: number): Promise<StoredLetter | undefined>;
  /** Whether any entry of the route has this value in `parks`. */
  parks(route: string, parking: string): Promise<boolean>;
  count(routes: readonly string[]): Promise<Map<string, number>>;
}
