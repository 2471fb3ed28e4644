import type { StreamInfo } from 'nats';
import { asBuffer, type IncomingEvent } from '../../router/event.js';
import type { Session } from '../../router/gateway.js';
import type { TopicPattern } from '../../router/topics/pattern.js';
import { sleep } from '../../router/waiting.js';
import { TIMEOUT_MS, plainly, type Connection } from './connection.js';
import { parseHeaders } from './headers.js';
import { positionPrefix, streamsFor } from './streams.js';

const POLL_MS = 200;
const NO_MESSAGE = 10037;

interface Answer {
  readonly error?: { readonly err_code: number; readonly description: string };
  readonly message: { subject: string; seq: number; hdrs?: string; data?: string; time: string };
}

/** Follows streams from their start. It asks for each event, since a consumer would take them from a work queue. */
export async function followStreams(
  connection: Connection,
  patterns: readonly TopicPattern[],
  onEvent: (event: IncomingEvent) => Promise<void> | void,
): Promise<Session> {
  const closed = new AbortController();

  async function follow(stream: StreamInfo, pattern: TopicPattern): Promise<Error> {
    for (let seq = 1; !closed.signal.aborted;) {
      const request = JSON.stringify({ seq, next_by_subj: pattern.filter });
      const reply = await plainly(
        connection.client.request(`$JS.API.STREAM.MSG.GET.${stream.config.name}`, request, { timeout: TIMEOUT_MS }),
      );
      const { error, message } = JSON.parse(asBuffer(reply.data).toString()) as Answer;
      if (error?.err_code === NO_MESSAGE) {
        await sleep(POLL_MS, closed.signal);
        continue;
      }
      if (error) return new Error(error.description);
      seq = message.seq + 1;
      if (patterns.find((candidate) => candidate.matches(message.subject)) !== pattern) continue;
      await onEvent({
        topic: message.subject,
        payload: Buffer.from(message.data ?? '', 'base64'),
        key: null,
        headers: parseHeaders(Buffer.from(message.hdrs ?? '', 'base64')),
        position: positionPrefix(stream) + message.seq,
        time: Date.parse(message.time),
      });
    }
    return new Error('closed');
  }

  const streams = await streamsFor(connection, patterns);
  const following = streams.flatMap((stream) =>
    patterns.map((pattern) => follow(stream, pattern).catch((error: Error) => error)),
  );
  return { broken: Promise.race(following), close: () => Promise.resolve(closed.abort()) };
}
