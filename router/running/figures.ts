import type { Outcome } from '../event.js';
import type { Mesh } from '../mesh.js';
import { BUCKETS } from '../metrics/histogram.js';
import type { ReplicaReport } from './report.js';
import type { RunningRoute } from './running-route.js';

export interface RouteFigures {
  readonly name: string;
  readonly received: number;
  readonly inFlight: number;
  readonly handedBack: number;
  readonly settled: Readonly<Record<Outcome, number>>;
  readonly lost: number;
  /** The deliveries in each bucket of the histogram, to all destinations. */
  readonly durations: readonly number[];
  readonly sourceProblem?: string | undefined;
  readonly outlets: readonly {
    readonly name: string;
    readonly confirmed: number;
    readonly retries: number;
    readonly problem?: string | undefined;
  }[];
}

/** A replica's status, with what it has counted since it started. */
export interface ReplicaFigures extends ReplicaReport {
  readonly refusal?: string | undefined;
  readonly brokers: readonly { readonly name: string; readonly problem?: string | undefined }[];
  readonly figures: readonly RouteFigures[];
}

export async function figuresOf(mesh: Mesh): Promise<ReplicaFigures> {
  return {
    ...(await mesh.report()),
    refusal: mesh.refusal,
    brokers: [...mesh.around.links].map(([name, { problem }]) => ({ name, problem })),
    figures: mesh.routes.map(routeFigures),
  };
}

function routeFigures(running: RunningRoute): RouteFigures {
  const { name, route, counts } = running;
  const { received, inFlight, handedBack, settled, lost } = counts;
  const problems = new Map(running.outlets.filter(({ problem }) => problem).map((one) => [one.name, one.problem]));
  const destinations = route.destinations.map((to) => ({ name: to.name, own: counts.destination(to.name) }));
  return {
    name,
    received,
    inFlight,
    handedBack,
    settled: { ...settled },
    lost,
    durations: [...BUCKETS, Infinity].map((_, bucket) =>
      destinations.reduce((sum, { own }) => sum + (own.duration.counts[bucket] as number), 0),
    ),
    sourceProblem: running.problems().find(({ side }) => side === 'source')?.text,
    outlets: destinations.map(({ name: to, own }) => ({
      name: to,
      confirmed: own.deliveries + own.duplicates,
      retries: own.retries,
      problem: problems.get(to),
    })),
  };
}
