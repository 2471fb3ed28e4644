import { PermanentError, type Handler } from 'meshyard';

interface Order {
  order_id: string;
  items: { sku?: string; quantity?: number }[];
}

const CATALOGUE = new Set(['kettle', 'mug', 'tea-250g']);

/** Reserves an order's items, and tells the rest of the mesh. */
const reserve: Handler<Order> = async ({ payload: { order_id, items } }, { publish }) => {
  const unknown = items.find(({ sku }) => !CATALOGUE.has(sku ?? ''));
  // Trying again would not help, so this is a dead letter at once.
  if (unknown) throw new PermanentError(`the catalogue has no "${unknown.sku}"`);
  await publish('west', 'inventory.reserved', { order_id, items });
};

export default reserve;
