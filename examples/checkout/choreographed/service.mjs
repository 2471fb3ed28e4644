import { shop } from '../shop-client.mjs';

/** A handler that calls the shop and announces how that went. */
export function service(method, book, { done, refused }) {
  return async ({ id, payload }, { publish, signal }) => {
    try {
      await shop(method, `/${book}/${encodeURIComponent(id)}`, payload, signal);
    } catch (error) {
      if (!error.permanent || !refused) throw error;
      return publish('hub', refused, { ...payload, why: error.message });
    }
    return publish('hub', done, payload);
  };
}
