import { isTraceHeader } from '../router/tracing/ids.js';
import type { Operation, Tracing } from '../router/tracing/tracing.js';
import type { Handler } from './handler.js';

/** The handler within its attempt's span, which is also what its event's `traceparent` then names. */
export function traced(handler: Handler, tracing: Tracing | undefined, span: Operation | undefined): Handler {
  if (!tracing) return handler;
  if (!span) return (event, context) => tracing.unsampled(() => handler(event, context));
  return (event, context) => {
    const own = Object.entries(event.headers).filter((header) => !isTraceHeader(header));
    return span.run(() => handler({ ...event, headers: Object.fromEntries([...own, ...span.headers]) }, context));
  };
}
