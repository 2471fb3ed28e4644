import { hash } from 'node:crypto';
import type { Surroundings } from '../../router/delivery/surroundings.js';
import { errorText } from '../../router/error-text.js';
import { writeJson } from '../../router/formats/encode.js';
import { JsonDocument } from '../../router/formats/json-document.js';
import { withFields, type Log } from '../../router/log.js';
import { callOf, type Target } from '../../router/plan/destination.js';
import type { Scope } from '../../router/plan/scope.js';
import type { SagaRecord } from '../../router/sagas/saga-record.js';
import type { SagaStep } from '../../router/table/saga.js';
import { Call, NO_DATABASE, handlerEventOf } from '../call.js';
import type { Handler } from '../handler.js';
import { Publications, asJsonValue } from '../publications.js';
import { STOPPING, deliveryOf, type Action, type Outcome } from './action.js';
import { stepNamed } from './machine.js';
import { resultsOf } from './readings.js';
import type { StepHandler } from './step-handler.js';

export type Side = 'do' | 'undo';

/** Calls a step's `do` or `undo`, as a consumer's handler is called. */
export class HandlerAction implements Action {
  readonly outage = undefined;
  readonly #step: SagaStep;
  readonly #side: Side;
  readonly #handler: StepHandler;
  readonly #mesh: string;
  readonly #target: Target;
  readonly #log: Log;
  readonly #publications: Publications;
  readonly #calls = new Set<Call>();

  constructor(around: Surroundings, saga: string, step: SagaStep, side: Side, handler: StepHandler) {
    this.#step = step;
    this.#side = side;
    this.#handler = handler;
    this.#mesh = around.table.name;
    this.#target = { name: step.name, hop: `${this.#mesh}/${saga}/${step.name}`, when: undefined };
    // A handler's own lines are not summarised.
    this.#log = withFields(around.log.output, { route: saga, step: step.name });
    this.#publications = new Publications(around, this.#target);
  }

  async perform(saga: SagaRecord, scope: Scope): Promise<Outcome> {
    const { name: step, timeout } = this.#step;
    const idempotencyKey = this.#keyOf(saga, this.#side);
    const delivery = deliveryOf(scope, this.#target, { ...callOf(this.#target, scope), dedupeId: idempotencyKey }, 0);
    const own = {
      saga: saga.saga,
      step,
      results: Object.fromEntries(resultsOf(saga, 'precise')),
      idempotencyKey,
      undoes: this.#side === 'undo' ? this.#keyOf(saga, 'do') : undefined,
    };
    let returned: unknown;
    const handler: Handler = async (event, context) => {
      returned = await this.#handler(event, Object.assign(context, own));
    };
    const call = new Call(handler, handlerEventOf(delivery), {
      attempt: stepNamed(saga, step).failures + 1,
      log: this.#log,
      timeout,
      db: NO_DATABASE,
      publish: this.#publications.publisherFor(delivery),
    });
    this.#calls.add(call);
    const failure = await call.failure;
    this.#calls.delete(call);
    return failure ?? outcomeOf(this.#side === 'do' ? returned : undefined);
  }

  async close(): Promise<void> {
    for (const call of this.#calls) call.abort(STOPPING.cause, STOPPING.kind);
    await this.#publications.close();
  }

  /**
   * An id that comes again after its saga has been forgotten starts a new one, whose steps must not pass for repeats.
   * Other systems keep this value: its recipe must not change.
   */
  #keyOf({ saga, id, startedAt }: SagaRecord, side: Side): string {
    return hash('sha256', JSON.stringify([this.#mesh, saga, id, startedAt, this.#step.name, side]), 'base64url');
  }
}

function outcomeOf(returned: unknown): Outcome {
  try {
    const result = writeJson(asJsonValue(returned) ?? null);
    // What cannot be read again would fail every later step, and every undo.
    new JsonDocument(result);
    return { kind: 'done', result };
  } catch (error) {
    return { kind: 'unkept', cause: `what it returned cannot be kept as JSON: ${errorText(error)}` };
  }
}
