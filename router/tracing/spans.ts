// The names and attributes follow OpenTelemetry's semantic conventions for messaging.
import {
  SpanKind,
  SpanStatusCode,
  context,
  trace,
  type Attributes,
  type Context,
  type Span,
  type Tracer,
} from '@opentelemetry/api';
import type { Ticket } from '../delivery/delivery.js';
import type { Header } from '../event.js';
import type { Copy, Destination } from '../plan/destination.js';
import type { Plan } from '../plan/plan.js';
import { clip } from '../printable.js';
import type { Broker, Consumer, Route } from '../table/table.js';
import type { TopicPattern } from '../topics/pattern.js';
import { headersOf } from './carrier.js';
import type { EventSpans, Operation } from './tracing.js';

interface Message {
  readonly broker: Broker;
  readonly topic: string;
  /** Stands for all topics like this one in the span's name, which must not vary with events. */
  readonly pattern?: TopicPattern | undefined;
  readonly id: string;
  readonly payload?: Buffer | null;
}

/** `process` runs from reading the event to settling it. Under it is a `send` for each copy, or a span for each call. */
export class Spans implements EventSpans {
  readonly #tracer: Tracer;
  readonly #reader: Route | Consumer;
  readonly #span: Span;
  readonly #context: Context;
  readonly #sends = new Map<string, Span>();
  #latestAttempt: Context | undefined;

  constructor(
    tracer: Tracer,
    parent: Context,
    reader: Route | Consumer,
    { receipt, id, receivedAt }: Ticket,
    plan: Plan,
  ) {
    const { broker, patterns } = reader.source;
    const { topic, payload } = receipt;
    const pattern = patterns.find((candidate) => candidate.matches(topic));
    const creation = trace.getSpanContext(parent);
    this.#tracer = tracer;
    this.#reader = reader;
    this.#span = this.#start('process', { broker, topic, pattern, id, payload }, parent, receivedAt);
    this.#context = trace.setSpan(parent, this.#span);
    if (creation) this.#span.addLink({ context: creation });
    if (reader.kind !== 'route') return;
    plan.copies.forEach(({ destination, event }, index) => {
      plan.copies[index] = { destination, event: this.#send(destination as Destination, event, id) };
    });
  }

  get ids(): EventSpans['ids'] {
    return trace.getSpanContext(this.#active) as EventSpans['ids'];
  }

  failed(outlet: string, cause: string): void {
    this.#sends.get(outlet)?.addEvent('meshyard.retry', { 'exception.message': clip(cause, 1000) });
  }

  done(outlet: string, result: string): void {
    this.#sends.get(outlet)?.setAttribute('meshyard.outcome', result).end();
    this.#sends.delete(outlet);
  }

  deadLettered({ id, destination, reason, error }: Parameters<EventSpans['deadLettered']>[0]): void {
    const send = this.#sends.get(destination ?? '');
    for (const span of send ? [this.#span, send] : [this.#span]) markFailed(span, reason, error);
    this.#span.addEvent('meshyard.dead_letter', {
      'meshyard.dead_letter.id': id,
      'meshyard.destination': destination ?? undefined,
    });
    this.done(destination ?? '', 'dead_lettered');
  }

  attempt(number: number): Operation {
    const reader = this.#reader as Consumer;
    const options = {
      kind: reader.webhook ? SpanKind.CLIENT : SpanKind.INTERNAL,
      attributes: { 'meshyard.route': reader.name, 'meshyard.attempt': number },
    };
    const span = this.#tracer.startSpan(
      `${reader.webhook ? 'webhook' : 'handle'} ${reader.name}`,
      options,
      this.#context,
    );
    return operationOf(span, (this.#latestAttempt = trace.setSpan(this.#context, span)));
  }

  publication(broker: Broker, topic: string, id: string): Operation {
    const span = this.#start('send', { broker, topic, id }, this.#active);
    return operationOf(span, trace.setSpan(this.#context, span));
  }

  end(outcome: string): void {
    for (const outlet of this.#sends.keys()) this.done(outlet, outcome);
    this.#span.setAttribute('meshyard.outcome', outcome).end();
  }

  /** What is active may be another event's, in a callback that its handler has left behind. */
  get #active(): Context {
    const active = context.active();
    const isOurs = trace.getSpanContext(active)?.traceId === this.#span.spanContext().traceId;
    return isOurs ? active : (this.#latestAttempt ?? this.#context);
  }

  /** The table's own word on `traceparent` stands, which is how a trace is kept from a destination. */
  #send({ name, broker, topic: { pattern }, headers: set }: Destination, copy: Copy, id: string): Copy {
    const span = this.#start('send', { broker, topic: copy.topic, pattern, id, payload: copy.payload }, this.#context);
    this.#sends.set(name, span.setAttribute('meshyard.destination', name));
    if (set.has('traceparent')) return copy;
    const traceparent = headersOf(trace.setSpan(this.#context, span))[0] as Header;
    const headers = [traceparent, ...copy.headers.filter(([other]) => other.toLowerCase() !== 'traceparent')];
    const { topic, payload, key, retain, dedupeId } = copy;
    return { topic, payload, key, headers, retain, dedupeId };
  }

  #start(operation: 'process' | 'send', message: Message, parent: Context, startTime?: number): Span {
    const { broker, topic, pattern, id, payload } = message;
    const attributes: Attributes = {
      'messaging.system': broker.protocol.type,
      'messaging.operation.name': operation,
      'messaging.operation.type': operation,
      'messaging.destination.name': clip(topic, 300),
      'messaging.destination.template': pattern?.isLiteral === false ? pattern.filter : undefined,
      'messaging.message.id': clip(id, 300),
      'messaging.message.body.size': payload?.length,
      'meshyard.route': this.#reader.name,
      'meshyard.broker': broker.name,
    };
    const kind = operation === 'send' ? SpanKind.PRODUCER : SpanKind.CONSUMER;
    return this.#tracer.startSpan(
      `${operation} ${pattern?.filter ?? broker.name}`,
      { kind, attributes, startTime },
      parent,
    );
  }
}

function markFailed(span: Span, type: string, message: string): void {
  span.setAttribute('error.type', type).setStatus({ code: SpanStatusCode.ERROR, message: clip(message, 1000) });
}

function operationOf(span: Span, within: Context): Operation {
  return {
    headers: headersOf(within),
    run: (work) => context.with(within, work),
    end(failure) {
      if (failure) markFailed(span, failure.kind, failure.cause);
      span.end();
    },
  };
}
