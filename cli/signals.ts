/**
 * Resolves at the first request to stop. Later ones are ignored: a terminal and npm each pass on the same Ctrl-C,
 * and every stop is bounded anyway.
 */
export function stopRequested(): Promise<void> {
  return new Promise((resolve) => {
    for (const signal of ['SIGINT', 'SIGTERM']) process.on(signal, () => resolve());
  });
}

export function stopSignal(): AbortSignal {
  const stopped = new AbortController();
  void stopRequested().then(() => stopped.abort());
  return stopped.signal;
}

/** The router logs how that went. */
export function reloadOnHangUp(launched: Promise<{ reload(): Promise<unknown> }>): void {
  process.on('SIGHUP', () => void launched.then((router) => router.reload()).catch(() => undefined));
}
