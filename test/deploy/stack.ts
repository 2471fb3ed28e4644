// docker-compose.yml with no Docker: each service is a process on loopback, with its ports and paths moved.
import { cpSync, mkdirSync, readdirSync, symlinkSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { kafkaRuntime, spawnKafka } from '../../gateways/kafka/server.js';
import { natsServerBinary } from '../../gateways/nats/binary.js';
import { findProgram } from '../../gateways/servers/programs.js';
import { testPort } from '../kit/ports.js';
import { ROOT, launch, run } from '../kit/processes.js';
import { until } from '../kit/until.js';
import { compose, read } from './files.js';

const DOCKERFILE = read('deploy/Dockerfile');
const instructions = (stage) => [...stage.matchAll(/^([A-Z]+) (.*)$/gm)].map(([, name, rest]) => [name, rest]);

/** Follows the build stage and the last stage's copies. Resolves with the folder that stands for the image's root. */
export async function buildImage(lab) {
  const [, , building, last] = DOCKERFILE.split(/^(?=FROM)/m);
  const [app, root] = [lab.folder(), lab.folder()];
  const ignored = read('.dockerignore').split('\n');
  for (const [name, rest] of instructions(building)) {
    if (name === 'RUN') await run('sh', ['-c', rest], { cwd: app, env: { npm_config_prefer_offline: 'true' } });
    if (name !== 'COPY') continue;
    const files =
      rest === '. .' ? readdirSync(ROOT).filter((file) => !ignored.includes(file)) : rest.split(' ').slice(0, -1);
    for (const file of files) cpSync(join(ROOT, file), join(app, file), { recursive: true });
  }
  for (const [, from, to] of last.matchAll(/^COPY --from=build \/app\/(\S+) (\S+)$/gm))
    cpSync(join(app, from), join(root, to, to.endsWith('/') ? from : ''), { recursive: true, verbatimSymlinks: true });
  const [, target, name] = /ln -s (\S+) (\S+)/.exec(last);
  mkdirSync(dirname(join(root, name)), { recursive: true });
  symlinkSync(join(root, target), join(root, name));
  return root;
}

const PORTS = {
  east: [4222, 8222],
  west: [4222, 8222],
  edge: [1883],
  lake: [19092, 9092, 9093],
  redis: [6379],
  router: [9464],
  'router-2': [9464],
  consumers: [9464],
  prometheus: [9090],
};

export class Stack {
  #lab;
  #image;
  #ports = {};

  /** `others` are the ports of what stands in for a service, such as `{ 'jaeger:4318': 1234 }`. */
  static async start(lab, image, others) {
    const stack = new Stack();
    [stack.#lab, stack.#image, stack.#ports] = [lab, image, { ...others }];
    for (const [name, ports] of Object.entries(PORTS))
      for (const port of ports) stack.#ports[`${name}:${port}`] = await testPort();
    for (const name of Object.keys(PORTS)) await stack.#start(name);
    for (const name of Object.keys(PORTS)) await until(`${name} is healthy`, () => stack.#isHealthy(name));
    return stack;
  }

  url(address) {
    return `http://127.0.0.1:${this.#ports[address]}`;
  }

  /** As `docker compose exec` would. */
  exec(name, args) {
    return run(join(this.#image, 'usr/local/bin/meshyard'), args, { env: this.#environment(name) });
  }

  #moved(name, text) {
    return String(text)
      .replace(/\$\{\w+:-(.*?)\}/g, '$1')
      .replace(/\b(?:([a-z][\w-]*):)?(\d{4,5})\b/g, (all, host, port) => {
        const moved = this.#ports[`${host && host !== 'localhost' ? host : name}:${port}`];
        return moved ? `${host ? '127.0.0.1:' : ''}${moved}` : all;
      })
      .replace(/0\.0\.0\.0:|(?<=\/\/):/g, '127.0.0.1:');
  }

  #environment(name) {
    const own = Object.entries(compose.services[name].environment).map(([key, value]) => [
      key,
      this.#moved(name, value),
    ]);
    const [, config] = /^ENV MESHYARD_CONFIG=(\S+)/m.exec(DOCKERFILE);
    return { MESHYARD_CONFIG: join(this.#image, config), ...Object.fromEntries(own) };
  }

  async #start(name) {
    const { image, command, environment, volumes = [] } = compose.services[name];
    const dir = this.#lab.folder();
    const port = (number) => this.#ports[`${name}:${number}`];
    const start = (program, args, env) => {
      const running = launch(program, args, { env });
      this.#lab.defer(() => running.stop('SIGKILL'));
      this.#lab.onFailure(() => console.error(`${name}:\n${running.stderr.slice(-2000)}`));
    };
    const settings = (change) => {
      const file = join(dir, 'settings');
      const text = this.#moved(name, read(volumes[0].split(':')[0]));
      writeFileSync(file, change(text.replace(/ \/(?:mosquitto\/)?data/, ` ${dir}`)));
      return file;
    };
    if (!image) {
      const args = command.map((arg) => this.#moved(name, arg));
      start(join(this.#image, 'usr/local/bin/meshyard'), args, this.#environment(name));
    } else if (image.startsWith('nats')) {
      start(await natsServerBinary(), ['--config', settings((text) => `host: 127.0.0.1\n${text}`)]);
    } else if (image.includes('mosquitto')) {
      const user = process.getuid() === 0 ? 'user root\n' : '';
      start(findProgram('mosquitto'), ['-c', settings((text) => user + text.replace(/^listener \d+/, '$& 127.0.0.1'))]);
    } else if (image.startsWith('redis')) {
      start(findProgram('redis-server'), [settings((text) => `bind 127.0.0.1\n${text}`)]);
    } else if (image.includes('prometheus')) {
      cpSync(join(ROOT, 'deploy/alerts.yml'), join(dir, 'alerts.yml'));
      const flags = {
        'config.file': settings(String),
        'storage.tsdb.path': dir,
        'web.listen-address': `127.0.0.1:${port(9090)}`,
      };
      start(
        findProgram('prometheus'),
        Object.entries(flags).map(([flag, value]) => `--${flag}=${value}`),
      );
    } else {
      const properties = Object.entries(environment).map(([key, value]) => [
        key.slice('KAFKA_'.length).toLowerCase().replaceAll('_', '.'),
        this.#moved(name, value),
      ]);
      const config = { ...Object.fromEntries(properties), 'log.dirs': join(dir, 'data') };
      const kafka = await spawnKafka({
        runtime: await kafkaRuntime(),
        dir,
        port: port(9092),
        controllerPort: port(9093),
        config,
      });
      this.#lab.defer(() => kafka.stop('SIGKILL'));
    }
  }

  async #isHealthy(name) {
    const check =
      compose.services[name].healthcheck?.test.slice(1) ?? JSON.parse(/^HEALTHCHECK .*CMD (.*)/m.exec(DOCKERFILE)[1]);
    const [program, ...args] = check.map((word) => this.#moved(name, word));
    return (await launch(program, args).exited).code === 0;
  }
}
