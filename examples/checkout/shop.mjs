// The outside world: a warehouse, a bank, a fraud check and a depot behind HTTP. Meshyard knows nothing of their books.
import { once } from 'node:events';
import { createServer } from 'node:http';
import { json } from 'node:stream/consumers';

const REFUSALS = {
  reservations: ({ item }) => item === 'unicorn' && 'it is out of stock',
  charges: ({ card }) => card === 'expired' && 'the card is declined',
  screenings: ({ card }) => card === 'stolen' && 'it looks like fraud',
  parcels: ({ country }) => country === 'AQ' && 'the carrier does not go there',
};

/**
 * `PUT /BOOK/KEY` makes an entry once, and `DELETE /BOOK/KEY` cancels it. A cancellation is remembered also when it
 * comes first, so a slow PUT cannot bring back what was undone. `before` can delay a request, or fail it by throwing.
 */
export async function openShop(before = () => undefined) {
  const books = Object.fromEntries(Object.keys(REFUSALS).map((name) => [name, new Map()]));

  async function answer(request) {
    const [, name, key] = request.url.split('/');
    const [book, order] = [Object.hasOwn(books, name) && books[name], await json(request)];
    if (!book) return [404, 'there is no such book'];
    await before(request.method, name, order);
    if (request.method === 'DELETE') book.set(key, { order: order.order_id, state: 'cancelled' });
    if (book.has(key))
      return request.method === 'PUT' && book.get(key).state === 'cancelled' ? [409, 'it is cancelled'] : [200, key];
    const refusal = REFUSALS[name](order);
    if (refusal) return [422, refusal];
    book.set(key, { order: order.order_id, state: 'held' });
    return [200, key];
  }

  const server = createServer(async (request, response) => {
    const [status, text] = await answer(request).catch((error) => [500, error.message]);
    response.writeHead(status).end(text);
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  return {
    url: `http://127.0.0.1:${server.address().port}`,
    /** How many entries of a book stand for an order. */
    held: (name, id) => [...books[name].values()].filter(({ order, state }) => order === id && state === 'held').length,
    close: () => server.close().closeAllConnections(),
  };
}
