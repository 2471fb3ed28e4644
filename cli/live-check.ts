import { storePrefix } from '../gateways/nats/store/layout.js';
import { errorText } from '../router/error-text.js';
import type { TopicUse } from '../router/gateway.js';
import type { Broker, Table } from '../router/table/table.js';
import { TopicPattern } from '../router/topics/pattern.js';
import { withGateway } from './gateway.js';

export interface BrokerReport {
  readonly name: string;
  /** Why it could not be checked. */
  readonly error?: string;
  readonly warnings: readonly string[];
}

/** Asks every broker about the topics that the table uses. It creates and changes nothing. */
export function inspectBrokers(table: Table): Promise<BrokerReport[]> {
  return Promise.all(
    [...table.brokers.values()].map(async (broker) => {
      try {
        return {
          name: broker.name,
          warnings: await withGateway(broker, (gateway) => gateway.inspect(usesOf(table, broker))),
        };
      } catch (error) {
        return { name: broker.name, error: errorText(error).replace(`broker ${broker.name}: `, ''), warnings: [] };
      }
    }),
  );
}

function usesOf({ name, routes, store }: Table, broker: Broker): TopicUse[] {
  const uses: TopicUse[] = [];
  for (const { source, destinations } of routes) {
    for (const pattern of source.broker === broker ? source.patterns : [])
      uses.push({ role: 'source', pattern, settings: source.settings });
    for (const to of destinations)
      if (to.broker === broker) uses.push({ role: 'destination', pattern: to.topic.pattern });
  }
  if ('broker' in store && store.broker === broker) {
    uses.push({
      role: 'store',
      pattern: TopicPattern.ofFilter(`${storePrefix(name)}.dead-letters.>`, broker.protocol.wire.topics),
    });
  }
  return uses;
}
