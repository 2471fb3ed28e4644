import type { Handler } from 'meshyard';

const REPORT_EVERY = 50;

const revenue = new Map<string, number>();
let orders = 0;

/** Adds up revenue in memory. A real one would write to a database, best through `context.db`. */
const count: Handler<{ amount: number; currency: string }> = ({ payload: { amount, currency } }, { log }) => {
  revenue.set(currency, (revenue.get(currency) ?? 0) + amount);
  if (++orders % REPORT_EVERY === 0) log.info('Revenue so far', { orders, ...Object.fromEntries(revenue) });
};

export default count;
