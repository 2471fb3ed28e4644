import cluster from 'node:cluster';

/** Resolves in a worker whose supervisor has gone. */
export function orphaned(): Promise<void> {
  const { worker } = cluster;
  return new Promise((resolve) => {
    worker?.once('disconnect', () => {
      // Or else Node would end the process at once, with its writes in flight and its leases held.
      worker.exitedAfterDisconnect = true;
      resolve();
    });
  });
}
