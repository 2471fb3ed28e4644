import { freePort } from '../../gateways/servers/ports.js';

// Each worker has a range of its own, below the ones that the product and the system pick from.
// So nobody takes the port of a server that a test has stopped for a while.
let next = 6200 + 400 * Number(process.env.VITEST_POOL_ID ?? 0);

export const testPort = () => freePort({ host: '127.0.0.1', port: next++ });
