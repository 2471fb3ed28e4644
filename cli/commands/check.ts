import { plural, printable } from '../../router/printable.js';
import { guaranteeOf } from '../../router/table/guarantee.js';
import { TableError, shortPath } from '../../router/table/problems.js';
import type { Route, Table } from '../../router/table/table.js';
import type { BrokerReport } from '../live-check.js';
import { print, printJson, styled } from '../output.js';
import { describeStore } from '../store.js';
import { followDev, loadTable } from '../table.js';
import type { CommonOptions } from '../usage/define.js';

const COLOURS = { 'at-most-once': 'red', 'at-least-once': 'cyan', 'effectively-once': 'green' } as const;

export default async function check(options: CommonOptions & { readonly live?: boolean }): Promise<void> {
  let table: Table;
  try {
    table = loadTable(options);
  } catch (error) {
    if (options.json && error instanceof TableError) await printJson({ valid: false, errors: error.problems });
    throw error;
  }
  const brokers = options.live ? await (await import('../live-check.js')).inspectBrokers(followDev(table)) : undefined;
  if (brokers?.some(({ error }) => error !== undefined)) process.exitCode = 1;

  if (options.json)
    return printJson({
      valid: true,
      mesh: table.name,
      routes: table.routes.map(routeJson),
      warnings: table.warnings,
      brokers,
    });
  await print(
    `${shortPath(table.file)} is valid: ${plural(table.brokers.size, 'broker')}, ${plural(table.routes.length, 'route')}. Dead letters go to ${describeStore(table)}.`,
    ...table.routes.flatMap(routeLines),
    ...table.warnings.flatMap((warning) => ['', `${styled('yellow', 'warning')} ${warning}`]),
    ...(brokers ?? []).flatMap(brokerLines),
  );
}

function routeJson(route: Route): object {
  return {
    name: route.name,
    source: { broker: route.source.broker.name, topics: route.source.patterns.map(({ filter }) => filter) },
    order: route.order,
    destinations: route.destinations.map((to) => ({
      name: to.name,
      broker: to.broker.name,
      topic: to.topic.pattern.filter,
      ...guaranteeOf(route, to),
    })),
  };
}

function routeLines(route: Route): string[] {
  const { name, source, order, destinations } = route;
  const heading = `${styled('bold', name)} from ${source.broker.name} ${source.patterns.map(({ filter }) => filter).join(', ')} (order: ${order})`;
  const lines = destinations.flatMap((to) => {
    const { guarantee, reason, conditions } = guaranteeOf(route, to);
    return [
      `  ${to.name} to ${to.broker.name} ${to.topic.pattern.filter}: ${styled(COLOURS[guarantee], guarantee)}`,
      ...[`because ${reason}`, ...conditions.map((condition) => `if ${condition}`)].map((line) =>
        styled('dim', `    ${line}`),
      ),
    ];
  });
  return ['', heading, ...lines];
}

function brokerLines({ name, error, warnings }: BrokerReport): string[] {
  if (error !== undefined)
    return ['', `${styled('bold', name)} ${styled('red', 'could not be checked')}: ${printable(error)}`];
  const heading = `${styled('bold', name)} is reachable${warnings.length === 0 ? ', and nothing was found that loses events' : ''}`;
  return ['', heading, ...warnings.map((warning) => `  ${styled('yellow', 'warning')} ${printable(warning)}`)];
}
