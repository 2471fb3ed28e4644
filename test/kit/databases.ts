import { chmodSync, chownSync, copyFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { spawnPostgres as spawnServer } from '../../gateways/postgres/server.js';
import { findProgram } from '../../gateways/servers/programs.js';
import { ServerProcess } from '../../gateways/servers/server-process.js';
import { testPort } from './ports.js';

export function spawnRedis(dir, port, more = ['--requirepass', 's3cret']) {
  const program = findProgram('redis-server');
  if (!program) throw new Error('Redis is not installed. `npm test` installs it, or says how.');
  const args = ['--bind', '127.0.0.1', '--port', String(port), '--dir', dir, '--save', '', ...more];
  return new ServerProcess({ program, args, logFile: join(dir, 'log'), ready: /Ready to accept connections/ });
}

export const postgresUrl = (port) => `postgres://test:s3cret@127.0.0.1:${port}/postgres`;

export function spawnPostgres(dir, port, more = []) {
  return spawnServer({
    dir,
    port,
    login: { user: 'test', password: 's3cret' },
    settings: ['fsync=off', 'max_connections=300', ...more],
  });
}

/** One that takes the login `router` only over mutual TLS. */
export async function spawnSecuredPostgres(lab, certs) {
  const [dir, port] = [lab.folder(), await testPort()];
  const files = { ssl_cert_file: certs.server.certFile, ssl_key_file: certs.server.keyFile, ssl_ca_file: certs.caFile };
  for (const [name, file] of Object.entries(files)) {
    copyFileSync(file, join(dir, name));
    chmodSync(join(dir, name), 0o600);
    if (process.getuid() === 0) chownSync(join(dir, name), 65_534, 65_534);
  }
  writeFileSync(
    join(dir, 'hba'),
    'host all test 127.0.0.1/32 password\nhostssl all router 127.0.0.1/32 scram-sha-256 clientcert=verify-full\n',
  );
  const settings = [
    'ssl=on',
    `hba_file=${join(dir, 'hba')}`,
    ...Object.keys(files).map((name) => `${name}=${join(dir, name)}`),
  ];
  const server = await (await spawnPostgres(dir, port, settings)).ready();
  lab.defer(() => server.stop('SIGQUIT'));
  return { port };
}
