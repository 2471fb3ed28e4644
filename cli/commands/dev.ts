import { freePort } from '../../gateways/servers/ports.js';
import { errorText } from '../../router/error-text.js';
import { formatAddress } from '../../router/table/scalars.js';
import type { Table } from '../../router/table/table.js';
import { atMost } from '../../router/waiting.js';
import { FlowView } from '../dev/flow-view.js';
import { LocalBrokers } from '../dev/local-brokers.js';
import { describeDev } from '../dev/next-steps.js';
import { postNotice } from '../dev/notice.js';
import { relocate } from '../dev/relocate.js';
import { playSampleTraffic } from '../dev/sample-traffic.js';
import { createLog, type LogOptions } from '../logger.js';
import { print, say } from '../output.js';
import { packageFile } from '../package-files.js';
import { launch, type RouterOptions } from '../router.js';
import { stopRequested } from '../signals.js';
import { loadTable } from '../table.js';
import type { CommonOptions } from '../usage/define.js';

type Options = CommonOptions & RouterOptions & LogOptions & { readonly demo?: boolean };

const READY_MS = 30_000;

export default async function dev(options: Options): Promise<void> {
  const stop = stopRequested();
  const table = loadTable(options.demo ? { config: packageFile('config/meshyard.yaml') } : options);
  const brokers = new LocalBrokers();
  try {
    say('Starting local brokers...');
    if (await Promise.race([brokers.start(table).then(() => true), stop])) await runOn(brokers, table, options, stop);
  } finally {
    await brokers.stop();
  }
}

async function runOn({ started }: LocalBrokers, written: Table, options: Options, stop: Promise<void>): Promise<void> {
  const urls = Object.fromEntries([...started].map(([name, { url }]) => [name, url]));
  const table = relocate(written, urls);
  const view = new FlowView();
  const listen = options.listen ?? formatAddress({ host: '127.0.0.1', port: await freePort(table.admin.listen) });
  const router = await launch(table, { ...options, listen }, createLog(options, view.log));
  const takeDownNotice = postNotice(table.file, urls);
  const traffic = new AbortController();
  let playing: Promise<void> | undefined;
  try {
    const ready = router.ready(READY_MS).catch((error: unknown) => traffic.signal.aborted || say(errorText(error)));
    if (!(await Promise.race([ready.then(() => true), stop]))) return;
    await print(...describeDev(router.mesh.table, started, router.adminUrl));
    view.start(router.mesh.routes);
    if (options.demo) playing = playSampleTraffic(router.mesh, traffic.signal);
    await stop;
  } finally {
    traffic.abort();
    view.stop();
    takeDownNotice();
    if (playing) await atMost(1000, playing);
    await router.stop();
  }
}
