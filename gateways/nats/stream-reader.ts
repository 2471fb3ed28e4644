import { createInbox, nanos, type ConsumerInfo, type Msg, type StreamInfo, type Subscription } from 'nats';
import { asBuffer, type Header } from '../../router/event.js';
import type { Receipt, Receiver } from '../../router/gateway.js';
import { LIMITS } from '../../router/limits.js';
import { perTurn } from '../../router/waiting.js';
import { parseAckSubject } from './ack-subject.js';
import { plainly, type Connection } from './connection.js';
import { headersOf } from './headers.js';
import { Resumption } from './resumption.js';
import { positionPrefix } from './streams.js';

const PULL_EVENTS = 2048;
const PULL_BYTES = 8 * 1024 * 1024;
const PULL_MS = 60_000;
const HEARTBEAT_MS = 5000;
const REDELIVERY_MS = 3000;
/** Statuses that only say that a pull is over. Any other means that the durable or its leader has changed. */
const PULL_OVER = /^(?:404|408|409 (?:Batch Completed|Message Size Exceeds MaxBytes))/;

class StreamReceipt implements Receipt {
  readonly topic: string;
  readonly payload: Buffer;
  readonly key = null;
  readonly headers: readonly Header[];
  readonly position: string;
  readonly time: number;
  readonly sequence: number;
  readonly delivery: number;
  readonly reply: string;
  readonly #reader: StreamReader;

  constructor(message: Msg, prefix: string, reader: StreamReader) {
    this.reply = message.reply as string;
    const { sequence, delivery, time } = parseAckSubject(this.reply);
    this.topic = message.subject;
    this.payload = asBuffer(message.data);
    this.headers = headersOf(message);
    this.position = prefix + sequence;
    this.sequence = sequence;
    this.delivery = delivery;
    this.time = time;
    this.#reader = reader;
  }

  settle(): void {
    this.#reader.ack(this);
  }
}

export interface StreamReaderOptions {
  readonly connection: Connection;
  readonly stream: StreamInfo;
  readonly durable: ConsumerInfo;
  readonly ordered: boolean;
  readonly receiver: Receiver;
  onBroken(cause: Error): void;
}

/** Pulls from one durable. It makes its own pull requests, because the client's `consume` cannot be held back. */
export class StreamReader {
  readonly name: string;
  readonly #options: StreamReaderOptions;
  readonly #inbox = createInbox();
  readonly #subscription: Subscription;
  readonly #unsettled = new Map<number, StreamReceipt>();
  readonly #prefix: string;
  readonly #handOver: (receipt: StreamReceipt) => void;
  readonly #timer: NodeJS.Timeout;
  #resumption: Resumption<StreamReceipt> | undefined;
  #heldBytes = 0;
  #pulls = 0;
  /** What the one pull that is out may still bring. */
  #expected = 0;
  #heardAt = 0;
  #lastDelivery: number | undefined;
  #paused = true;
  #stopped = false;

  constructor(options: StreamReaderOptions) {
    const { connection, stream, durable, ordered, receiver } = options;
    this.name = durable.name;
    this.#options = options;
    this.#prefix = positionPrefix(stream);
    this.#handOver = perTurn((receipts) => receiver.receive(receipts));
    if (ordered && durable.num_ack_pending > 0)
      this.#resumption = new Resumption(durable.num_ack_pending, durable.delivered.stream_seq);
    this.#subscription = connection.client.subscribe(`${this.#inbox}.*`, {
      callback: (error, message) => (error ? this.#break(error.message) : this.#onMessage(message)),
    });
    this.#timer = setInterval(
      () => this.#tick(),
      Math.min(REDELIVERY_MS, (durable.config.ack_wait as number) / 1e6 / 3),
    );
  }

  pause(): void {
    this.#paused = true;
  }

  resume(): void {
    this.#paused = false;
    this.#pull();
  }

  ack(receipt: StreamReceipt): void {
    if (this.#unsettled.delete(receipt.sequence)) this.#options.connection.send(receipt.reply);
  }

  async lag(): Promise<number> {
    const { connection, durable } = this.#options;
    const info = await plainly(connection.manager.consumers.info(durable.stream_name, durable.name));
    return info.num_pending + info.num_ack_pending;
  }

  close(): void {
    const { connection, ordered } = this.#options;
    this.#stopped = true;
    clearInterval(this.#timer);
    this.#subscription.unsubscribe();
    // An ordered reader rewinds when it starts. Any other would leave these waiting for `ack_wait`.
    for (const { reply } of ordered ? [] : this.#unsettled.values()) connection.send(reply, '-NAK');
    this.#unsettled.clear();
  }

  #pull(): void {
    if (this.#paused || this.#stopped || this.#expected > 0) return;
    const { connection, durable } = this.#options;
    const request = {
      batch: PULL_EVENTS,
      max_bytes: Math.max(PULL_BYTES, 2 * connection.maxPayload),
      expires: nanos(PULL_MS),
      idle_heartbeat: nanos(HEARTBEAT_MS),
    };
    this.#expected = PULL_EVENTS;
    this.#heardAt = performance.now();
    connection.send(
      `$JS.API.CONSUMER.MSG.NEXT.${durable.stream_name}.${durable.name}`,
      JSON.stringify(request),
      `${this.#inbox}.${++this.#pulls}`,
    );
  }

  #onMessage(message: Msg): void {
    if (this.#stopped) return;
    if (!message.reply) return this.#onStatus(message);
    const receipt = new StreamReceipt(message, this.#prefix, this);
    if (this.#options.ordered && receipt.delivery !== (this.#lastDelivery ?? receipt.delivery - 1) + 1) {
      return this.#break('a delivery went missing, or to another router that runs this route');
    }
    this.#lastDelivery = receipt.delivery;
    this.#heardAt = performance.now();
    if (--this.#expected === 0) this.#pull();
    // The server gave up on one that we are still working on. The ack of the first copy covers both.
    if (this.#unsettled.has(receipt.sequence)) return;
    this.#unsettled.set(receipt.sequence, receipt);
    if (this.#resumption) this.#resume(this.#resumption, receipt);
    else this.#handOver(receipt);
  }

  #resume(resumption: Resumption<StreamReceipt>, receipt: StreamReceipt): void {
    const sorted = resumption.add(receipt);
    if (sorted) this.#resumption = undefined;
    for (const held of sorted ?? []) this.#handOver(held);
    // What is owed fitted into a route once. Far more than that is new events, piling up behind one that is not coming.
    this.#heldBytes += receipt.sequence <= this.#options.durable.delivered.stream_seq ? 0 : receipt.payload.length;
    if (!sorted && this.#heldBytes > LIMITS.inFlightBytes) this.#break('unacked events were not sent again');
  }

  #onStatus(message: Msg): void {
    const status = message.headers?.status ?? '';
    if (message.subject !== `${this.#inbox}.${this.#pulls}`) return;
    if (status.startsWith('100')) {
      if (!this.#resumption) this.#heardAt = performance.now();
    } else if (PULL_OVER.test(status)) {
      this.#expected = 0;
      this.#pull();
    } else {
      this.#break(`the durable ${this.name} answered "${status}"`);
    }
  }

  #tick(): void {
    for (const { reply } of this.#unsettled.values()) this.#options.connection.send(reply, '+WPI');
    const silence = this.#expected > 0 ? performance.now() - this.#heardAt : 0;
    if (this.#resumption && silence > REDELIVERY_MS) this.#break('unacked events were not sent again');
    else if (silence > 2.5 * HEARTBEAT_MS) this.#break(`the durable ${this.name} has gone silent`);
  }

  #break(cause: string): void {
    this.#stopped = true;
    this.#options.onBroken(new Error(cause));
  }
}
