import { chownSync, existsSync, readdirSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { findProgram, runProgram } from '../../gateways/servers/programs.js';
import { ServerProcess } from '../../gateways/servers/server-process.js';

const NOBODY = 65_534;
const DEBIAN = '/usr/lib/postgresql';

export function spawnRedis(dir, port, more = ['--requirepass', 's3cret']) {
  const program = findProgram('redis-server');
  if (!program) throw new Error('Redis is not installed. `npm test` installs it, or says how.');
  const args = ['--bind', '127.0.0.1', '--port', String(port), '--dir', dir, '--save', '', ...more];
  return new ServerProcess({ program, args, logFile: join(dir, 'log'), ready: /Ready to accept connections/ });
}

export async function spawnPostgres(dir, port, more = []) {
  const initdb =
    findProgram('initdb') ?? (existsSync(DEBIAN) && join(DEBIAN, readdirSync(DEBIAN).at(-1), 'bin/initdb'));
  if (!initdb) throw new Error('PostgreSQL is not installed. `npm test` installs it, or says how.');
  // It refuses to run as root.
  const root = process.getuid?.() === 0;
  const command = (...words) =>
    root ? ['setpriv', `--reuid=${NOBODY}`, `--regid=${NOBODY}`, '--clear-groups', ...words] : words;
  if (root) chownSync(dir, NOBODY, NOBODY);
  writeFileSync(join(dir, 'password'), 's3cret');
  const [init, ...initArgs] = command(
    initdb,
    '-D',
    join(dir, 'data'),
    '-U',
    'test',
    '--pwfile=password',
    '--auth=md5',
    '--no-sync',
    '--no-locale',
    '-E',
    'UTF8',
  );
  await runProgram(init, initArgs, dir);
  const settings = [
    'listen_addresses=127.0.0.1',
    'unix_socket_directories=',
    'fsync=off',
    'max_connections=300',
  ].flatMap((setting) => ['-c', setting]);
  const [program, ...args] = command(
    join(dirname(initdb), 'postgres'),
    '-D',
    join(dir, 'data'),
    '-p',
    String(port),
    ...settings,
    ...more,
  );
  return new ServerProcess({ program, args, logFile: join(dir, 'log'), ready: /ready to accept connections/ });
}
