// Installs the real brokers and clients that the tests need, or prints the command that does.
import { spawnSync } from 'node:child_process';
import { existsSync, readdirSync } from 'node:fs';
import { delimiter, join } from 'node:path';

const NEEDS = [
  { program: 'mosquitto', debian: 'mosquitto', brew: 'mosquitto' },
  { program: 'mosquitto_pub', debian: 'mosquitto-clients', brew: 'mosquitto' },
  { program: 'kcat', debian: 'kcat', brew: 'kcat' },
  { program: 'promtool', debian: 'prometheus', brew: 'prometheus' },
  { program: 'redis-server', debian: 'redis-server', brew: 'redis' },
  { program: 'initdb', debian: 'postgresql', brew: 'postgresql' },
  { program: 'dot', debian: 'graphviz', brew: 'graphviz' },
  { program: 'xmllint', debian: 'libxml2-utils', brew: 'libxml2' },
  { program: 'openssl', debian: 'openssl', brew: 'openssl' },
  { program: 'chromium', debian: 'chromium', brew: 'chromium' },
  { program: 'systemd-analyze', debian: 'systemd' },
  { program: 'docker-compose', debian: 'docker-compose', brew: 'docker-compose' },
  { program: 'python3', debian: 'python3-venv', brew: 'python' },
  { program: 'wget', debian: 'wget', brew: 'wget' },
  { program: 'curl', debian: 'curl' },
  { program: 'ps', debian: 'procps' },
  { program: 'script', debian: 'bsdutils' },
  { program: 'java', debian: 'default-jre-headless', brew: 'openjdk' },
  { program: 'mvn', debian: 'maven', brew: 'maven' },
  { program: 'git', debian: 'git', brew: 'git' },
];

const folders = [...(process.env.PATH ?? '').split(delimiter), '/usr/sbin', '/usr/local/sbin', '/opt/homebrew/sbin'];
// Debian keeps PostgreSQL's server programs off the PATH.
const POSTGRES = '/usr/lib/postgresql';
if (existsSync(POSTGRES)) folders.push(...readdirSync(POSTGRES).map((version) => join(POSTGRES, version, 'bin')));
const installed = (program) => folders.some((folder) => existsSync(join(folder, program)));
const missing = NEEDS.filter(({ program }) => !installed(program));
const packages = (manager) => [...new Set(missing.map((need) => need[manager]))].join(' ');

if (missing.length > 0) {
  const apt = `apt-get update && DEBIAN_FRONTEND=noninteractive apt-get install -y --no-install-recommends ${packages('debian')}`;
  const asRoot = process.getuid?.() === 0 ? apt : `sudo -n sh -c '${apt}'`;
  if (!installed('apt-get') || spawnSync(asRoot, { shell: true, stdio: 'inherit' }).status !== 0) {
    const command = process.platform === 'darwin' ? `brew install ${packages('brew')}` : `sudo sh -c '${apt}'`;
    console.error(
      `The tests need ${missing.map(({ program }) => program).join(', ')}. Install with:\n\n  ${command}\n`,
    );
    process.exit(1);
  }
}
