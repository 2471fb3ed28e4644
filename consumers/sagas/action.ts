import { Delivery, Ticket } from '../../router/delivery/delivery.js';
import type { Copy, Target } from '../../router/plan/destination.js';
import type { Scope } from '../../router/plan/scope.js';
import type { SagaRecord } from '../../router/sagas/saga-record.js';
import type { HandlerFailure } from '../failure.js';
import type { Ending } from './machine.js';

export type Outcome = Exclude<Ending, { retryAt: number }> | HandlerFailure;

export const STOPPING: HandlerFailure = { kind: 'unavailable', cause: 'the router is stopping' };

/** What a step, or its undo, does: it calls a handler or sends a command. */
export interface Action {
  /** Why it would be no use to begin now. */
  readonly outage: string | undefined;
  /** One attempt. Throws only an EventFault. */
  perform(saga: SagaRecord, scope: Scope): Promise<Outcome>;
  /** Ends the attempts that are still running. */
  close(): Promise<void>;
}

/** A step's copy of the trigger, in the form that outlets and handlers take. Its source was settled long ago. */
export function deliveryOf(scope: Scope, destination: Target, event: Copy, sequence: number): Delivery {
  const { id, tenant } = scope;
  const plan = { id, lane: id, copies: [{ destination, event }], failures: [], missingFields: 0, lacksId: false };
  const receipt = { ...scope.event, settle: () => undefined };
  return new Delivery(
    event,
    new Ticket(receipt, { ...plan, tenant: tenant ?? undefined }, performance.now()),
    id,
    sequence,
  );
}
