// Installs and builds when either is out of date. It runs before the install, so it may use only Node itself.
import { spawnSync } from 'node:child_process';
import { existsSync, readFileSync, readdirSync, statSync } from 'node:fs';
import { join } from 'node:path';

const changedAt = (path) => statSync(path, { throwIfNoEntry: false })?.mtimeMs ?? 0;

function run(what, command) {
  console.error(`${what}...`);
  const { status } = spawnSync(command, { shell: true, stdio: 'inherit' });
  if (status !== 0) process.exit(status ?? 1);
}

const stale = changedAt('node_modules/.package-lock.json') < changedAt('package-lock.json');
if (stale) run('Installing', 'npm ci --include=dev --ignore-scripts --no-audit --no-fund --loglevel=error');

const sources = JSON.parse(readFileSync('tsconfig.json', 'utf8'))
  .include.filter((folder) => existsSync(folder))
  .flatMap((folder) => readdirSync(folder, { recursive: true }).map((file) => join(folder, file)));
const builtAt = changedAt('dist/cli/main.js');
if (stale || sources.some((file) => changedAt(file) > builtAt)) run('Building', 'npm run --silent build');
