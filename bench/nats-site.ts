import { connect, type JetStreamManager, type NatsConnection } from 'nats';

const BATCH_BYTES = 4_000_000;

export type Sample = readonly [topic: string, payload: string | Buffer];

/** A JetStream server, with a client that fills and counts its streams. */
export class NatsSite {
  readonly port: number;
  readonly client: NatsConnection;
  readonly manager: JetStreamManager;

  private constructor(port: number, client: NatsConnection, manager: JetStreamManager) {
    this.port = port;
    this.client = client;
    this.manager = manager;
  }

  static async open(port: number): Promise<NatsSite> {
    const client = await connect({ port, noAsyncTraces: true });
    return new NatsSite(port, client, await client.jetstreamManager({ timeout: 60_000 }));
  }

  get address(): string {
    return `127.0.0.1:${this.port}`;
  }

  /** As an entry of a table's `brokers`. */
  get broker(): object {
    return { type: 'nats', url: this.address };
  }

  async stream(name: string, ...subjects: string[]): Promise<void> {
    await this.manager.streams.add({ name, subjects });
  }

  /** Only the last of each batch is confirmed, which is enough to keep the server from dropping any. */
  async fill(count: number, make: (index: number) => Sample): Promise<void> {
    for (let index = 0, bytes = 0; index < count; index++) {
      const [topic, payload] = make(index);
      bytes += payload.length + 500;
      if (bytes < BATCH_BYTES && index < count - 1) this.client.publish(topic, payload);
      else await this.client.request(topic, payload, { timeout: 60_000 }).then(() => (bytes = 0));
    }
  }

  async count(stream: string): Promise<number> {
    return (await this.manager.streams.info(stream)).state.messages;
  }
}
