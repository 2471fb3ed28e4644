import type { Expression } from '../expressions/expression.js';
import type { EventSchema } from '../formats/shape.js';
import type { Destination } from '../plan/destination.js';
import type { Reading } from '../plan/scope.js';
import type { BrokerSettings, Capabilities, Protocol } from '../protocol.js';
import type { TopicPattern } from '../topics/pattern.js';
import type { Address } from './scalars.js';
import type { RouteSettings } from './schema.js';

/** A route table, checked and compiled. */
export interface Table {
  readonly file: string;
  readonly name: string;
  readonly brokers: ReadonlyMap<string, Broker>;
  readonly store: StorePlace;
  readonly admin: { readonly listen: Address };
  readonly routes: readonly Route[];
  /** Allowed, but probably not meant. */
  readonly warnings: readonly string[];
}

export type StorePlace = { readonly replicas: number } & ({ readonly broker: Broker } | { readonly dir: string });

export interface Broker {
  readonly name: string;
  readonly protocol: Protocol;
  readonly settings: BrokerSettings;
  readonly capabilities: Capabilities;
}

export interface RouteSource extends Reading, Pick<RouteSettings['from'], 'start' | 'tombstones'> {
  readonly broker: Broker;
  readonly patterns: readonly TopicPattern[];
  /** The keys that its broker's protocol adds. */
  readonly settings: unknown;
}

export interface Route extends Pick<RouteSettings, 'match' | 'unmatched' | 'order' | 'retry'> {
  readonly name: string;
  readonly source: RouteSource;
  readonly schema: EventSchema | undefined;
  readonly id: Expression | undefined;
  readonly key: Expression | undefined;
  readonly when: Expression | undefined;
  readonly destinations: readonly Destination[];
}
