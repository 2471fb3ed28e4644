import { asBuffer, type IncomingEvent } from '../../router/event.js';
import type { Session } from '../../router/gateway.js';
import type { TopicPattern } from '../../router/topics/pattern.js';
import { deferred } from '../../router/waiting.js';
import { plainly, type Connection } from './connection.js';
import { headersOf } from './headers.js';

/** Plain subscriptions. An event that matches several patterns is passed on once. */
export async function subscribe(
  connection: Connection,
  patterns: readonly TopicPattern[],
  queue: string | undefined,
  onEvent: (event: IncomingEvent) => void,
): Promise<Session> {
  const broken = deferred<Error>();
  const subscriptions = patterns.map((pattern) =>
    connection.client.subscribe(pattern.filter, {
      ...(queue !== undefined && { queue }),
      callback(error, message) {
        if (error)
          return broken.resolve(new Error(`the subscription to "${pattern.filter}" was refused: ${error.message}`));
        const topic = message.subject;
        if (patterns.find((candidate) => candidate.matches(topic)) !== pattern) return;
        onEvent({
          topic,
          payload: asBuffer(message.data),
          key: null,
          headers: headersOf(message),
          position: undefined,
          time: Date.now(),
        });
      },
    }),
  );
  await Promise.race([plainly(connection.client.flush()), connection.broken]);
  const unwatch = connection.watch({ closed: broken.resolve });
  return {
    broken: broken.promise,
    close() {
      broken.resolve(new Error('closed'));
      unwatch();
      for (const subscription of subscriptions) subscription.unsubscribe();
      return connection.flush();
    },
  };
}
