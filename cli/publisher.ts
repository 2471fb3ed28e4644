import { randomUUID } from 'node:crypto';
import { Backoff } from '../router/delivery/backoff.js';
import { EventFault } from '../router/event-fault.js';
import type { Header, WireEvent } from '../router/event.js';
import type { Gateway, OutgoingEvent, WriteResult, Writer } from '../router/gateway.js';
import { closeEnvelope } from '../router/headers/envelope.js';
import { escapeHeader } from '../router/headers/escape.js';
import type { Broker } from '../router/table/table.js';
import type { TopicPattern } from '../router/topics/pattern.js';
import { sleep } from '../router/waiting.js';

/** Enough to ride out a leader that is being elected, and no more: someone is waiting. */
const PATIENCE_MS = 3000;

/** Sends events as an application would, with no route behind them. */
export class Publisher {
  headersDropped = 0;
  readonly #broker: Broker;
  readonly #writer: Writer;
  readonly #waiting = new Map<OutgoingEvent, (result: WriteResult) => void>();

  /** `settings` are a destination's, as they would be written in a table. */
  constructor(broker: Broker, gateway: Gateway, pattern: TopicPattern, settings: object = {}) {
    this.#broker = broker;
    this.#writer = gateway.writer({
      pattern,
      settings: broker.protocol.schemas.to.parse(settings),
      onResult: (event, result) => this.#waiting.get(event)?.(result),
      onHeadersDropped: (count) => (this.headersDropped += count),
    });
  }

  /** Resolves with each event's last result. */
  async send(events: readonly WireEvent[]): Promise<WriteResult[]> {
    const results = new Map<OutgoingEvent, WriteResult>();
    const outgoing = events.map((event) => this.#prepare(event));
    const backoff = new Backoff();
    const deadline = performance.now() + PATIENCE_MS;
    for (let open = outgoing; open.length > 0;) {
      const written = open.map(
        (event) => new Promise((resolve) => this.#waiting.set(event, (result) => resolve(results.set(event, result)))),
      );
      this.#writer.write(open);
      await Promise.all(written);
      open = performance.now() < deadline ? open.filter((event) => mayPass(results.get(event))) : [];
      if (open.length > 0) await sleep(backoff.next());
    }
    for (const event of outgoing) this.#waiting.delete(event);
    return outgoing.map((event) => results.get(event) as WriteResult);
  }

  close(): Promise<void> {
    return this.#writer.close();
  }

  /** An event gets our own headers only if the protocol could not carry it without them. */
  #prepare(event: WireEvent): OutgoingEvent {
    const { protocol, capabilities } = this.#broker;
    const { keyed, textHeaders } = protocol.wire;
    const isDedupeId = ([name]: Header): boolean =>
      capabilities.duplicateWindow !== undefined && name === 'Nats-Msg-Id';
    const headers = event.headers.filter((header) => !isDedupeId(header));
    const plain =
      (keyed || event.key === null) &&
      headers.every((header) => !textHeaders || escapeHeader(header, textHeaders) === header);
    const given = event.headers.find(isDedupeId);
    return {
      ...(plain
        ? { ...event, headers }
        : closeEnvelope(event.topic, { ...event, headers, id: undefined, path: undefined }, protocol.wire)),
      dedupeId:
        capabilities.duplicateWindow &&
        (given && textHeaders ? String(escapeHeader(given, textHeaders)[1]) : randomUUID()),
    };
  }
}

function mayPass(result: WriteResult | undefined): boolean {
  return typeof result === 'object' && !(result instanceof EventFault) && !result.topic;
}

/** Undefined for a result that is a success. */
export function failureOf(result: WriteResult): string | undefined {
  return typeof result === 'string' ? undefined : result instanceof EventFault ? result.message : result.cause;
}
