import type { Destination } from '../plan/destination.js';
import type { Route } from './table.js';

/** From weakest to strongest. */
export const GUARANTEES = ['at-most-once', 'at-least-once', 'effectively-once'] as const;

export interface Guarantee {
  readonly guarantee: (typeof GUARANTEES)[number];
  readonly reason: string;
  readonly conditions: readonly string[];
}

/** Derives what a destination can count on from what the two gateways declare. */
export function guaranteeOf(route: Route, destination: Destination): Guarantee {
  const from = route.source.broker;
  const to = destination.broker;
  const weak = [from, to].find((broker) => broker.capabilities.unconfirmed);
  if (weak)
    return { guarantee: 'at-most-once', reason: `${weak.name} ${weak.capabilities.unconfirmed}`, conditions: [] };

  const conditions = [
    ...from.capabilities.conditions.source.map((condition) => `${from.name} ${condition}`),
    ...to.capabilities.conditions.destination.map((condition) => `${to.name} ${condition}`),
    ...(to.capabilities.doubtful ? [`${to.name} ${to.capabilities.doubtful}`] : []),
  ];
  const window = to.capabilities.duplicateWindow?.(destination.topic.pattern);
  if (window === undefined) {
    return {
      guarantee: 'at-least-once',
      reason: `${to.name} confirms each write, but cannot recognise a repeat after a crash`,
      conditions,
    };
  }
  if (!route.id && !from.capabilities.positions) {
    return {
      guarantee: 'at-least-once',
      reason: `events from ${from.name} have no position, so without \`id\` a redelivery cannot be recognised`,
      conditions,
    };
  }
  return {
    guarantee: 'effectively-once',
    reason: `${to.name} drops repeats of ${route.id ? "the route's `id`" : `an event's position in ${from.name}`} within ${window}`,
    conditions: [...(route.id ? ['no two different events have the same `id`'] : []), ...conditions],
  };
}

/** Why the destination falls short of what its route requires, if it does. */
export function shortfall(
  required: Guarantee['guarantee'],
  route: Route,
  destination: Destination,
): string | undefined {
  const { guarantee, reason } = guaranteeOf(route, destination);
  if (GUARANTEES.indexOf(guarantee) < GUARANTEES.indexOf(required)) return `it is only ${guarantee}: ${reason}`;
  const { doubtful } = destination.broker.capabilities;
  return required !== 'at-most-once' && doubtful
    ? `that holds only if ${destination.broker.name} ${doubtful}`
    : undefined;
}
