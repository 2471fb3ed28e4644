import { shop } from '../shop-client.mjs';

// It goes by the key of the charge and not by its result, since a charge that timed out has none.
export default ({ payload }, { undoes, signal }) => shop('DELETE', `/charges/${undoes}`, payload, signal);
