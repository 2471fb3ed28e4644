// Stands for another team's service, which is asked and answers on the mesh.
import { shop } from './shop-client.mjs';

export default async ({ payload }, { publish, signal }) => {
  try {
    await shop('PUT', `/parcels/${encodeURIComponent(payload.order_id)}`, payload, signal);
  } catch (error) {
    if (!error.permanent) throw error;
    return publish('hub', 'shipping.done', { ...payload, shipped: false, why: error.message });
  }
  return publish('hub', 'shipping.done', { ...payload, shipped: true });
};
