import { shop } from '../shop-client.mjs';

export default ({ payload }, { undoes, signal }) => shop('DELETE', `/reservations/${undoes}`, payload, signal);
