import { randomBytes } from 'node:crypto';
import { existsSync, mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { uptime } from 'node:os';
import { join } from 'node:path';
import { lock } from 'proper-lockfile';
import { errorCode, errorText } from '../../../router/error-text.js';
import { sleep } from '../../../router/waiting.js';
import { LOOPBACK, freePort } from '../../servers/ports.js';
import { natsServerBinary } from '../binary.js';
import { Connection } from '../connection.js';
import { CONFIG_FILE, spawnNats } from '../server.js';

const USER = 'meshyard';
const PATIENCE_MS = 10_000;

/** Left in the folder, for its owner's eyes only, so that other commands can reach the server that has it open. */
interface Notice {
  readonly pid: number;
  readonly port: number;
  readonly password: string;
  readonly startedAt: number;
}

export interface FolderConnection {
  readonly connection: Connection;
  /** Stops the server, if this process started it. */
  readonly release: () => Promise<void>;
}

/**
 * Connects to the JetStream server that has the folder open, and starts one if there is none. Two servers on one folder
 * would ruin it, so looking and starting happen under a lock. Whoever loses a borrowed server just calls this again.
 */
export async function connectToFolder(folder: string): Promise<FolderConnection> {
  let unlock: () => Promise<void>;
  try {
    mkdirSync(folder, { recursive: true, mode: 0o700 });
    const retries = { retries: 300, factor: 1, minTimeout: 100 };
    unlock = await lock(folder, {
      lockfilePath: join(folder, 'starting.lock'),
      stale: 5000,
      retries,
      onCompromised: () => undefined,
    });
  } catch (cause) {
    throw new Error(`cannot use the folder ${folder}: ${errorText(cause)}`, { cause });
  }
  try {
    const connection = await borrow(folder);
    return connection ? { connection, release: () => Promise.resolve() } : await start(folder);
  } finally {
    await unlock().catch(() => undefined);
  }
}

const noticeFile = (folder: string): string => join(folder, 'server.json');

function connectTo({ port, password }: Notice): Promise<Connection> {
  return Connection.open({ addresses: [{ host: LOOPBACK, port }], username: USER, password });
}

/** A server that lives and does not answer is starting or stopping, and is given time for either. */
async function borrow(folder: string): Promise<Connection | undefined> {
  const notice = readNotice(folder);
  const deadline = performance.now() + PATIENCE_MS;
  while (notice && isAlive(notice)) {
    const connection = await connectTo(notice).catch(() => undefined);
    if (connection) return connection;
    if (performance.now() > deadline)
      throw new Error(`the nats-server with process id ${notice.pid} has ${folder} open and does not answer`);
    await sleep(100);
  }
  return undefined;
}

function readNotice(folder: string): Notice | undefined {
  try {
    return JSON.parse(readFileSync(noticeFile(folder), 'utf8')) as Notice;
  } catch (error) {
    if (error instanceof SyntaxError || errorCode(error) === 'ENOENT') return undefined;
    throw error;
  }
}

/** Process ids are reused, above all after a reboot and in containers. */
function isAlive({ pid, startedAt }: Notice): boolean {
  try {
    if (existsSync('/proc/self')) return readFileSync(`/proc/${pid}/cmdline`, 'utf8').includes(CONFIG_FILE);
    return startedAt > Date.now() - uptime() * 1000 && process.kill(pid, 0);
  } catch (error) {
    return errorCode(error) === 'EPERM';
  }
}

async function start(folder: string): Promise<FolderConnection> {
  const binary = await natsServerBinary();
  const port = await freePort();
  const password = randomBytes(24).toString('hex');
  const server = spawnNats({
    binary,
    dir: folder,
    port,
    config: `authorization { user: ${USER}, password: "${password}" }`,
  });
  const notice: Notice = { pid: server.pid ?? 0, port, password, startedAt: Date.now() };
  try {
    writeFileSync(noticeFile(folder), JSON.stringify(notice), { mode: 0o600 });
    await server.ready();
    return { connection: await connectTo(notice), release: () => server.stop() };
  } catch (error) {
    await server.stop();
    throw error;
  }
}
