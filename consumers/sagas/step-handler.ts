// What the handler of a saga's step sees. The package exports all of it.
import type { Context, HandlerEvent } from '../handler.js';

export interface StepContext<Results = Record<string, unknown>> extends Omit<Context, 'db'> {
  /** The names of the saga and of this step. The saga's id is the event's. */
  readonly saga: string;
  readonly step: string;
  /**
   * By step: what its handler returned, its reply, or its replies by sender. An undo has that of its own step too,
   * unless the outcome is unknown.
   */
  readonly results: Results;
  /** The same for every attempt, on every replica. A step and its undo each have their own. */
  readonly idempotencyKey: string;
  /** In an undo, the `idempotencyKey` that its step had. */
  readonly undoes: string | undefined;
}

/** The `do` or `undo` of a step. It gets the event that started the saga. What `do` returns is kept as JSON. */
export type StepHandler<Payload = unknown, Results = Record<string, unknown>> = (
  event: HandlerEvent<Payload>,
  context: StepContext<Results>,
) => unknown;
