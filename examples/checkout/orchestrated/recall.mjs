import { shop } from '../shop-client.mjs';

// A carrier that has not answered in time may still ship.
export default ({ id, payload }, { signal }) => shop('DELETE', `/parcels/${encodeURIComponent(id)}`, payload, signal);
