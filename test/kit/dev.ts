import { launch, run } from './processes.js';
import { until } from './until.js';

/** Starts `meshyard dev` by this command, with its temporary files in a folder of the test's, and waits until it runs. */
export async function startDev(lab, [program, ...args], { cwd, env } = {}) {
  const temporary = lab.folder();
  // In a group of its own, so that the test can press Ctrl-C as a terminal does.
  const dev = launch(program, args, { cwd, env: { ...env, TMPDIR: temporary }, detached: true });
  const signal = (name) => (dev.code === undefined && process.kill(-dev.child.pid, name), dev.exited);
  lab.defer(() => signal('SIGKILL'));
  lab.onFailure(() => console.error(dev.stdout, dev.stderr));
  await until('dev is running', () => dev.code !== undefined || dev.stdout.includes('Ctrl-C stops'), 300_000);
  return Object.assign(dev, {
    signal,
    /** The suggested command that has these words. */
    suggestion: (words) => dev.lines.find((line) => line.startsWith('  ') && line.includes(words)).trim(),
    shell: (command) => run('sh', ['-c', command], { cwd }),
    servers: async () => (await run('ps', ['-eww', '-o', 'args'])).lines.filter((line) => line.includes(temporary)),
  });
}
