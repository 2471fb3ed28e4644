import { hash, randomUUID } from 'node:crypto';
import type { EventFault, Reason } from '../event-fault.js';
import type { IncomingEvent, WireEvent } from '../event.js';
import { clip } from '../printable.js';
import type { Route } from '../table/table.js';

const LAST_TIME = 8.64e15;

export const DEAD_LETTER_ID = /^[0-9a-f]{20}$/;

/** What is known about a failure. Every text is cut short, so that an entry is small whatever the event was. */
export interface DeadLetterEntry {
  readonly id: string;
  readonly eventId: string;
  readonly route: string;
  /** Null when the event failed for the whole route. */
  readonly destination: string | null;
  readonly reason: Reason;
  readonly error: string;
  readonly field?: string;
  readonly attempts: number;
  readonly failedAt: string;
  readonly source: {
    readonly broker: string;
    readonly topic: string;
    readonly position?: string;
    readonly time: string;
  };
  /** Of the payload. Null for a null payload. */
  readonly bytes: number | null;
}

export interface DeadLetter {
  readonly entry: DeadLetterEntry;
  /** Exactly as the source gave it. */
  readonly event: WireEvent;
}

export interface Failure {
  readonly mesh: string;
  readonly route: Route;
  readonly destination: string | undefined;
  readonly event: IncomingEvent;
  readonly eventId: string;
  readonly fault: EventFault;
  readonly attempts: number;
}

export function deadLetterOf({ mesh, route, destination, event, eventId, fault, attempts }: Failure): DeadLetter {
  const broker = route.source.broker.name;
  // A redelivery after a crash replaces its own entry. The event's id would not do: two bad events may share one.
  const identity = JSON.stringify([mesh, route.name, destination, broker, event.position ?? randomUUID()]);
  const entry: DeadLetterEntry = {
    id: hash('sha256', identity).slice(0, 20),
    eventId: clip(eventId, 300),
    route: route.name,
    destination: destination ?? null,
    reason: fault.reason,
    error: clip(fault.message, 1000),
    ...(fault.field !== undefined && { field: clip(fault.field, 300) }),
    attempts,
    failedAt: new Date().toISOString(),
    source: {
      broker,
      topic: clip(event.topic, 300),
      ...(event.position !== undefined && { position: event.position }),
      // A Kafka producer chooses its own timestamps, and they can be anything.
      time: new Date(Math.abs(event.time) <= LAST_TIME ? event.time : 0).toISOString(),
    },
    bytes: event.payload?.length ?? null,
  };
  return { entry, event };
}
