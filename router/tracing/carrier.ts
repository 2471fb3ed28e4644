// An event's headers as OpenTelemetry's carrier.
import { ROOT_CONTEXT, defaultTextMapGetter, defaultTextMapSetter, type Context } from '@opentelemetry/api';
import { CompositePropagator, W3CBaggagePropagator, W3CTraceContextPropagator } from '@opentelemetry/core';
import type { Header } from '../event.js';

const TRACE_CONTEXT = new W3CTraceContextPropagator();

export const PROPAGATOR = new CompositePropagator({ propagators: [TRACE_CONTEXT, new W3CBaggagePropagator()] });

export function contextOf(headers: readonly Header[]): Context {
  const carrier: Record<string, string> = {};
  for (const [name, value] of headers)
    if (typeof value === 'string' && /^(?:traceparent|tracestate|baggage)$/i.test(name))
      carrier[name.toLowerCase()] ??= value;
  return PROPAGATOR.extract(ROOT_CONTEXT, carrier, defaultTextMapGetter);
}

/** Baggage is left out: a route forwards it like any header. */
export function headersOf(context: Context): Header[] {
  const carrier: Record<string, string> = {};
  TRACE_CONTEXT.inject(context, carrier, defaultTextMapSetter);
  return Object.entries(carrier).filter(([, value]) => value !== '');
}
