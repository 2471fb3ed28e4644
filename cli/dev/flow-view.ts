import type { RunningRoute } from '../../router/delivery/running-route.js';
import { clip, plural } from '../../router/printable.js';

/** Shows how many events each route has moved. On a terminal it stays in place below the logs. */
export class FlowView {
  #routes: readonly RunningRoute[] = [];
  #shown: string[] = [];
  #timer: NodeJS.Timeout | undefined;
  readonly #inPlace = process.stdout.isTTY;

  start(routes: readonly RunningRoute[]): void {
    this.#routes = routes;
    this.#timer = setInterval(() => this.#draw(), this.#inPlace ? 250 : 2000);
  }

  /** Writes a log line above the view. */
  readonly log = (line: string): void => {
    this.#erase();
    process.stderr.write(line);
    if (this.#inPlace) this.#draw();
  };

  stop(): void {
    clearInterval(this.#timer);
    this.#routes = [];
    this.#shown = [];
  }

  #draw(): void {
    const width = Math.max(...this.#routes.map(({ name }) => name.length));
    const lines = this.#routes.map((route) => describe(route, width));
    if (lines.join() === this.#shown.join()) return;
    this.#erase();
    // A line that wraps, or scrolls out of sight, could not be erased again.
    const fitted = lines
      .slice(0, (process.stdout.rows || 24) - 2)
      .map((line) => clip(line, (process.stdout.columns || 80) - 1));
    this.#shown = this.#inPlace ? fitted : lines;
    process.stdout.write(this.#shown.map((line) => `${line}\n`).join(''));
  }

  #erase(): void {
    if (!this.#inPlace || this.#shown.length === 0) return;
    process.stdout.write(`\x1b[${this.#shown.length}F\x1b[J`);
    this.#shown = [];
  }
}

function describe({ name, counts, outlets }: RunningRoute, width: number): string {
  const delivered = outlets.map(
    (outlet) => `${outlet.name} ${outlet.counts.deliveries}${outlet.problem ? ' (down)' : ''}`,
  );
  const { dead_lettered: dead, filtered, duplicate } = counts.settled;
  const others = [
    dead > 0 && plural(dead, 'dead letter'),
    filtered > 0 && `${filtered} filtered`,
    duplicate > 0 && plural(duplicate, 'duplicate'),
  ];
  return [`${name.padEnd(width)}  ${counts.received} in -> ${delivered.join(', ')}`, ...others.filter(Boolean)].join(
    ' | ',
  );
}
