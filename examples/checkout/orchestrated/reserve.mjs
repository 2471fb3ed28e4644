import { shop } from '../shop-client.mjs';

export default ({ payload }, { idempotencyKey, signal }) =>
  shop('PUT', `/reservations/${idempotencyKey}`, payload, signal);
