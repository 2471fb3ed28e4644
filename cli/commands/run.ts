import { createLog, type LogOptions } from '../logger.js';
import { launch, type RouterOptions } from '../router.js';
import { playSampleTraffic } from '../sample-traffic.js';
import { reloadOnHangUp, stopRequested } from '../signals.js';
import { loadTable } from '../table.js';
import type { CommonOptions } from '../usage/define.js';

export default async function run(options: CommonOptions & RouterOptions & LogOptions): Promise<void> {
  const stop = stopRequested();
  const log = createLog(options);
  const launched = launch(loadTable(options), () => loadTable(options), options, log);
  reloadOnHangUp(launched);
  const router = await launched;
  const { table, routes } = router.mesh;
  log.info('Started', { mesh: table.name, routes: routes.length, admin: router.adminUrl });
  router.ready().then(
    () => {
      log.info('Ready');
      if (options.demo) playSampleTraffic(router.mesh, stop);
    },
    () => undefined,
  );

  await stop;
  log.info('Stopping');
  await router.stop();
  log.info('Stopped', { handedBack: router.mesh.routes.reduce((sum, { counts }) => sum + counts.handedBack, 0) });
}
