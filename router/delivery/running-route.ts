import { deadLetterOf, type Failure } from '../dead-letters/dead-letter.js';
import { DeadLetterQueue } from '../dead-letters/queue.js';
import { EventFault } from '../event-fault.js';
import type { Outcome } from '../event.js';
import type { Receipt, Receiver, Source } from '../gateway.js';
import { LIMITS } from '../limits.js';
import { withFields, type Log } from '../log.js';
import { RouteCounts } from '../metrics/counts.js';
import { planEvent } from '../plan/plan.js';
import type { Consumer, Route } from '../table/table.js';
import { sleep } from '../waiting.js';
import { Delivery, Ticket } from './delivery.js';
import type { Outlet, Result } from './outlet.js';
import { recordPositions } from './positions.js';
import { Supervisor } from './supervisor.js';
import type { Surroundings } from './surroundings.js';

/** How long a stop waits for writes in flight before it hands their events back. */
const FINISH_MS = 5000;

/** Moves the events of one route or consumer. Its source hears nothing of an event until every copy is safe somewhere. */
export class RunningRoute implements Receiver {
  readonly name: string;
  readonly counts = new RouteCounts();
  readonly outlets: readonly Outlet[];
  readonly source: Supervisor<Source>;
  readonly route: Route | Consumer;
  holdsSource = false;
  readonly #around: Surroundings;
  readonly #log: Log;
  readonly #outletOf: ReadonlyMap<string, Outlet>;
  readonly #deadLetters: DeadLetterQueue;
  #bytesInFlight = 0;
  #state: 'running' | 'finishing' | 'stopped' = 'running';

  constructor(route: Route | Consumer, around: Surroundings) {
    this.name = route.name;
    this.route = route;
    this.#around = around;
    this.#log = withFields(around.log, { route: route.name });
    this.#deadLetters = new DeadLetterQueue(around.store, this.#log);
    this.outlets = around.openOutlets(route, (outlet, delivery, result) => this.#onDone(outlet, delivery, result));
    this.#outletOf = new Map(this.outlets.map((outlet) => [outlet.name, outlet]));
    this.source = this.#superviseSource();
  }

  /** Why dead letters cannot be written, while some wait for that. */
  get deadLetterProblem(): string | undefined {
    return this.#deadLetters.problem;
  }

  receive(receipts: Receipt[]): void {
    if (this.#state === 'stopped') return;
    const now = performance.now();
    for (const receipt of receipts) this.#take(receipt, now);
    for (const outlet of this.outlets) outlet.flush();
    if (this.#fullness() >= 1) {
      this.holdsSource = true;
      this.source.current?.pause();
    }
  }

  lost(count: number, why: string): void {
    this.counts.lost += count;
    this.#log.error('Events were gone before they could be read', { count, error: why });
  }

  /** Finishes what can be finished soon, and leaves the rest with the source. */
  async stop(): Promise<void> {
    this.#state = 'finishing';
    this.source.current?.pause();
    for (const outlet of this.outlets) outlet.finish?.();
    const deadline = performance.now() + FINISH_MS;
    const busy = (): boolean => this.#deadLetters.isWriting || this.outlets.some((outlet) => outlet.isWriting);
    while (busy() && performance.now() < deadline) await sleep(10);

    this.#state = 'stopped';
    this.counts.handedBack += this.counts.inFlight;
    this.counts.inFlight = 0;
    this.#deadLetters.close();
    await Promise.all([this.source.stop(), ...this.outlets.map((outlet) => outlet.close())]);
  }

  #take(receipt: Receipt, now: number): void {
    const { counts } = this;
    const plan = planEvent(this.route, receipt);
    const ticket = new Ticket(receipt, plan, now);
    counts.received++;
    counts.inFlight++;
    counts.missingFields += plan.missingFields;
    if (plan.lacksId) counts.withoutId++;
    this.#bytesInFlight += ticket.weight;

    // With no order to keep, runs of events take turns, which spreads keyless ones over a topic's partitions.
    const lane = this.route.order === 'none' ? String(Math.floor(counts.received / 256)) : plan.lane;
    for (const { destination, event } of plan.copies)
      this.#outletOf.get(destination.name)?.add(new Delivery(event, ticket, lane, counts.received));
    for (const { destination, fault } of plan.failures)
      void this.#deadLetter(ticket, { destination: destination?.name, fault, attempts: 1 });
    if (ticket.isDone) this.#settle(ticket);
  }

  #onDone(outlet: string, delivery: Delivery, result: Result): Promise<void> | void {
    if (!(result instanceof EventFault)) return this.#finishOne(delivery.ticket, result);
    const parks = this.route.kind === 'consumer' && this.route.onFailure === 'park';
    return this.#deadLetter(delivery.ticket, {
      destination: outlet,
      fault: result,
      attempts: delivery.attempts,
      lane: parks ? delivery.lane : undefined,
    });
  }

  async #deadLetter(ticket: Ticket, failure: Failure): Promise<void> {
    const { destination, fault } = failure;
    const letter = deadLetterOf(this.#around.table.name, this.route, ticket, failure);
    await this.#deadLetters.add(letter);
    const { counts } = (destination !== undefined && this.#outletOf.get(destination)) || this;
    counts.deadLetters[fault.reason]++;
    this.#log.warn('Dead letter', {
      destination,
      reason: fault.reason,
      error: letter.entry.error,
      id: letter.entry.id,
    });
    this.#finishOne(ticket, 'dead_lettered');
  }

  #finishOne(ticket: Ticket, outcome: Outcome): void {
    if (this.#state === 'stopped') return;
    ticket.finishOne(outcome);
    if (ticket.isDone) this.#settle(ticket);
  }

  /** Every outcome frees its slot here, and nowhere else. */
  #settle(ticket: Ticket): void {
    this.counts.settled[ticket.outcome]++;
    this.counts.inFlight--;
    this.#bytesInFlight -= ticket.weight;
    ticket.receipt.settle(ticket.outcome);
    if (this.holdsSource && this.#state === 'running' && this.#fullness() <= 0.75) {
      this.holdsSource = false;
      this.source.current?.resume();
    }
  }

  #fullness(): number {
    return Math.max(this.counts.inFlight / LIMITS.inFlightEvents, this.#bytesInFlight / LIMITS.inFlightBytes);
  }

  /** Events of an earlier session stay in flight: its broker may have lost them, so ours could be the only copies. */
  #superviseSource(): Supervisor<Source> {
    const { broker, patterns, start, settings } = this.route.source;
    const link = this.#around.linkTo(broker);
    const request = {
      mesh: this.#around.table.name,
      reader: this.name,
      patterns,
      start,
      settings,
      ordered: this.route.order !== 'none',
    };
    return new Supervisor({
      what: 'Source',
      log: this.#log,
      needs: link,
      open: () => link.gateway.read(request, this),
      onUp: (source) => {
        if (!this.holdsSource && this.#state === 'running') source.resume();
        void recordPositions({ reader: this.name, broker: broker.name }, source, this.#around.store, this.#log);
      },
    });
  }
}
