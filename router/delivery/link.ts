import { errorText } from '../error-text.js';
import type { Gateway, Session } from '../gateway.js';
import type { Log } from '../log.js';
import { Supervisor } from './supervisor.js';

/** A broker's gateway, kept connected. */
export class Link extends Supervisor<Session> {
  readonly gateway: Gateway;

  constructor(gateway: Gateway, log: Log) {
    super({ what: 'Broker', log, open: () => connectAndDeclare(gateway, log) });
    this.gateway = gateway;
  }
}

/** One stream that cannot be created must not keep the broker from the routes that do not need it. */
async function connectAndDeclare(gateway: Gateway, log: Log): Promise<Session> {
  const session = await gateway.connect();
  await gateway
    .declare()
    .catch((error) => log.error('Could not create what the table declares', { error: errorText(error) }));
  return session;
}
