import type { Destination } from '../plan/destination.js';
import type { Broker, Reader, Route } from './table.js';

export interface Hop {
  readonly route: Route;
  readonly destination: Destination;
}

/** Finds chains of routes in which an event could come back to a route that has already read it. */
export function findCycles(routes: readonly Route[]): Hop[][] {
  const cycles: Hop[][] = [];
  const finished = new Set<Route>();
  const trail: Hop[] = [];

  function visit(route: Route): void {
    const start = trail.findIndex((hop) => hop.route === route);
    if (start >= 0) cycles.push(trail.slice(start));
    if (start >= 0 || finished.has(route)) return;
    for (const destination of route.destinations) {
      trail.push({ route, destination });
      routes.filter((reader) => feeds(destination, reader)).forEach(visit);
      trail.pop();
    }
    finished.add(route);
  }

  routes.forEach(visit);
  return cycles;
}

export function feeds({ broker, topic }: Destination, { source }: Reader): boolean {
  return sameBroker(broker, source.broker) && source.patterns.some((pattern) => pattern.intersect(topic.pattern));
}

/** With another login, one address can be another account with topics of its own. */
function sameBroker({ settings: a }: Broker, { settings: b }: Broker): boolean {
  return a === b || (a.type === b.type && a.username === b.username && a.url.some((url) => b.url.includes(url)));
}

export function describeCycle(cycle: readonly Hop[]): string {
  const hops = cycle.map(
    ({ route, destination }) => `${route.name} -> ${destination.broker.name} ${destination.topic.pattern.filter}`,
  );
  return `${hops.join(' -> ')} -> ${cycle[0]?.route.name}`;
}
