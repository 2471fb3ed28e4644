import { expect, test } from 'vitest';
import { UNDOABLE, auditCheckouts } from './checkout-audit.js';

/** Of eight orders, the fourth and the last cannot go through. */
function findingsAfter(spoil) {
  const sagas = Array.from({ length: 8 }, (_, n) => ({
    id: `o${n}`,
    state: n % 4 === 3 ? 'compensated' : 'completed',
  }));
  const entries = {};
  const books = {
    sagas,
    entries,
    sent: 8,
    confirmed: new Set(sagas.keys()),
    cancelled: new Map([['o3', ['parcels', ...UNDOABLE]]]),
    held: (book, id) => entries[`${book} ${id}`] ?? Number(sagas.find((saga) => saga.id === id)?.state === 'completed'),
  };
  spoil(books);
  const found = new Set();
  auditCheckouts(books, (what) => found.add(what));
  return [...found];
}

test('passes sound books', () => expect(findingsAfter(() => {})).toEqual([]));

test.for([
  ['an order has two sagas', ({ sagas }) => sagas.push(sagas[0])],
  ['a saga was never ordered', ({ sagas }) => sagas.push({ id: 'o8', state: 'compensated' })],
  ['a confirmed order has no saga', ({ sagas }) => sagas.pop()],
  ['a saga has not ended', ({ sagas }) => (sagas[3].state = 'stuck')],
  ['an order that cannot go through is completed', ({ sagas }) => (sagas[3].state = 'completed')],
  ['a completed order does not have each step exactly once', ({ entries }) => (entries['charges o0'] = 2)],
  ['an order is not fully undone', ({ entries }) => (entries['reservations o3'] = 1)],
  ['an order was not undone in reverse', ({ cancelled }) => cancelled.get('o3').reverse()],
  ['most sound orders are not completed', ({ sagas }) => sagas.forEach((saga) => (saga.state = 'compensated'))],
])('finds that %s, and nothing else', ([finding, spoil]) => {
  expect(findingsAfter(spoil)).toEqual([finding]);
});
