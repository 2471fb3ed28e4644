import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { kafkaRuntime, spawnKafka } from '../gateways/kafka/server.js';
import { spawnMosquitto } from '../gateways/mqtt/server.js';
import { natsServerBinary } from '../gateways/nats/binary.js';
import { spawnNats } from '../gateways/nats/server.js';
import { freePort } from '../gateways/servers/ports.js';
import { findProgram } from '../gateways/servers/programs.js';
import { KafkaSite } from './kafka-site.js';
import { Measured } from './measured.js';
import { NatsSite } from './nats-site.js';

export const ROOT = fileURLToPath(new URL('../../', import.meta.url));

/** The brokers, files and processes of one run. */
export class Rig {
  readonly #cleanUps: (() => unknown)[] = [];
  readonly #dir = mkdtempSync(join(tmpdir(), 'meshyard-bench-'));

  /** Clears everything away afterwards. */
  static async run<T>(use: (rig: Rig) => Promise<T>): Promise<T> {
    const rig = new Rig();
    try {
      return await use(rig);
    } finally {
      for (const cleanUp of rig.#cleanUps) await cleanUp();
      rmSync(rig.#dir, { recursive: true, force: true, maxRetries: 5 });
    }
  }

  defer(cleanUp: () => unknown): void {
    this.#cleanUps.unshift(cleanUp);
  }

  folder(): string {
    return mkdtempSync(join(this.#dir, 'part-'));
  }

  /** Returns its path. YAML takes JSON, so an object serves for both. */
  file(name: string, content: string | object): string {
    const path = join(this.#dir, name);
    writeFileSync(path, typeof content === 'string' ? content : JSON.stringify(content));
    return path;
  }

  async nats(): Promise<NatsSite> {
    const port = await freePort();
    const server = await spawnNats({ binary: await natsServerBinary(), dir: this.folder(), port }).ready();
    this.defer(() => server.stop('SIGKILL'));
    const site = await NatsSite.open(port);
    this.defer(() => site.client.close());
    return site;
  }

  /** Resolves with its port. */
  async mosquitto(): Promise<number> {
    const port = await freePort();
    const server = await spawnMosquitto(findProgram('mosquitto') ?? 'mosquitto', this.folder(), port).ready();
    this.defer(() => server.stop('SIGKILL'));
    return port;
  }

  async kafka(): Promise<KafkaSite> {
    const [port, controllerPort, runtime] = [await freePort(), await freePort(), await kafkaRuntime(console.error)];
    const server = await (await spawnKafka({ runtime, dir: this.folder(), port, controllerPort })).ready();
    this.defer(() => server.stop('SIGKILL'));
    const site = new KafkaSite(port);
    this.defer(() => site.close());
    return site;
  }

  start(program: string, args: readonly string[], env?: NodeJS.ProcessEnv): Measured {
    const measured = new Measured(program, args, env);
    this.defer(() => measured.stop());
    return measured;
  }

  meshyard(...args: string[]): Measured {
    return this.start(process.execPath, [join(ROOT, 'dist/cli/main.js'), ...args]);
  }

  /** Writes a table with default settings but for a free admin port, and returns its path. */
  table(parts: object): string {
    return this.file('meshyard.yaml', { version: 1, name: 'bench', admin: { listen: '127.0.0.1:0' }, ...parts });
  }
}
