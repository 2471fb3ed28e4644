import { connect, type Socket } from 'node:net';
import { errorText } from '../../router/error-text.js';
import { formatAddress, type Address } from '../../router/table/scalars.js';
import { createBroker, type Broker, type BrokerOptions, type Encoder } from './kafkajs.js';
import { Reader } from './records/reader.js';

export const TIMEOUT_MS = 10_000;

export interface Api {
  readonly apiKey: number;
  readonly apiVersion: number;
  readonly apiName: string;
}

/** One connection to one server of a cluster. Once it has failed it stays failed, along with all that waited on it. */
export class Node {
  failure: Error | undefined;
  readonly #address: Address;
  readonly #broker: Broker;
  readonly #waiting = new Set<(cause: Error) => void>();
  readonly #connected: Promise<void>;
  #socket: Socket | undefined;

  constructor(address: Address, sasl: BrokerOptions['sasl']) {
    this.#address = address;
    this.#broker = createBroker({
      ...address,
      sasl,
      connectionTimeout: TIMEOUT_MS,
      socketFactory: ({ onConnect }) => this.#dial(onConnect),
    });
    this.#connected = this.#broker.connect().catch((error: unknown) => {
      const refused = /SASL/.test((error as Error).name + errorText(error));
      this.destroy(
        refused
          ? `the login was refused. Check \`username\`, \`password\` and \`mechanism\` (${errorText(error)})`
          : errorText(error),
      );
    });
  }

  call<T>(use: (broker: Broker) => Promise<T>, timeout = TIMEOUT_MS): Promise<T> {
    return new Promise<T>((resolve, reject) => {
      const timer = setTimeout(() => this.destroy('it did not answer in time'), timeout);
      const finish = (): void => (clearTimeout(timer), void this.#waiting.delete(fail));
      const fail = (cause: Error): void => (finish(), reject(cause));
      this.#waiting.add(fail);
      if (this.failure) return fail(this.failure);
      this.#connected
        .then(() => (this.failure ? Promise.reject(this.failure) : use(this.#broker)))
        .then((value) => (finish(), resolve(value)), fail);
    });
  }

  /** For the requests that we encode and decode ourselves. */
  send<T>(api: Api, body: Encoder, decode: (reader: Reader) => T, timeout?: number): Promise<T> {
    const request = { ...api, encode: () => Promise.resolve(body) };
    const response = { decode: (payload: Buffer) => decode(new Reader(payload)), parse: (decoded: T) => decoded };
    return this.call((broker) => broker.connectionPool.send({ request, response }), timeout);
  }

  destroy(cause: string): void {
    this.failure ??= new Error(`${formatAddress(this.#address)}: ${cause}`);
    this.#socket?.destroy();
    for (const fail of this.#waiting) fail(this.failure);
  }

  #dial(onConnect: () => void): Socket {
    if (this.failure) throw this.failure;
    this.#socket = connect(
      { ...this.#address, noDelay: true, keepAlive: true, keepAliveInitialDelay: 30_000 },
      onConnect,
    );
    // The library's own listener goes first, and turns the end of the socket into an error for what it waits for.
    const ended = (cause: string): unknown => setImmediate(() => this.destroy(cause));
    return this.#socket
      .on('error', (error) => this.destroy(errorText(error)))
      .on('end', () => ended('it closed the connection'));
  }
}
