// Judges checkouts by the shop's own books. Of the router it takes only the state that `saga list` gives each.
export const UNDOABLE = ['parcels', 'charges', 'reservations'];

/** One in four cannot go through: it is refused at some step, its charge answers too late, or its carrier never. */
const FLAWS = [
  { item: 'unicorn' },
  { card: 'expired' },
  { card: 'stolen' },
  { country: 'AQ' },
  { card: 'slow' },
  { country: 'silent' },
];
const flawOf = (n) => (n % 4 === 3 ? FLAWS[(n >> 2) % FLAWS.length] : undefined);

export const orderOf = (n) => ({ order_id: `o${n}`, n, item: 'kettle', card: 'good', country: 'NL', ...flawOf(n) });

/** `held(book, id)` counts an order's entries that stand. `cancelled` has each order's books, as they were asked to cancel. */
export function auditCheckouts({ confirmed, sent, sagas, held, cancelled }, find) {
  const states = new Map(sagas.map(({ id, state }) => [id, state]));
  if (states.size < sagas.length) find('an order has two sagas', `${sagas.length} sagas for ${states.size} orders`);
  const ids = Array.from({ length: sent }, (_, n) => orderOf(n).order_id);
  for (const id of states.keys()) if (!ids.includes(id)) find('a saga was never ordered', id);

  let [sound, completed] = [0, 0];
  for (const [n, id] of ids.entries()) {
    const [state, counts] = [states.get(id), UNDOABLE.map((book) => held(book, id))];
    const books = `${id} has ${UNDOABLE.map((book, index) => `${counts[index]} ${book}`).join(', ')}`;
    if (state === 'completed') {
      if (flawOf(n)) find('an order that cannot go through is completed', id);
      if ([...counts, held('screenings', id)].some((count) => count !== 1))
        find('a completed order does not have each step exactly once', books);
    } else if (state === 'compensated' || state === undefined) {
      if (counts.some((count) => count > 0)) find('an order is not fully undone', books);
      if (!state && confirmed.has(n)) find('a confirmed order has no saga', id);
    } else find('a saga has not ended', `${id} is ${state}`);

    const order = [...new Set(cancelled.get(id))].map((book) => UNDOABLE.indexOf(book));
    if (order.some((place, index) => place < order[index - 1])) find('an order was not undone in reverse', id);
    sound += Number(!flawOf(n));
    completed += Number(state === 'completed');
  }
  // A fault may outlast a deadline, but a router that undoes everything must not pass.
  if (completed < sound / 2) find('most sound orders are not completed', `${completed} of ${sound}`);
  const soundUndone = sagas.filter(({ id, state }) => state === 'compensated' && !flawOf(ids.indexOf(id)));
  return { completed, undone: states.size - completed, soundUndone };
}
