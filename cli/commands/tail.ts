import { errorText } from '../../router/error-text.js';
import type { IncomingEvent } from '../../router/event.js';
import { envelopeToJson, fieldToJson } from '../../router/field-json.js';
import type { Start } from '../../router/gateway.js';
import { openEnvelope } from '../../router/headers/envelope.js';
import { printable } from '../../router/printable.js';
import type { Broker } from '../../router/table/table.js';
import { TopicPattern } from '../../router/topics/pattern.js';
import { deferred } from '../../router/waiting.js';
import { withGateway } from '../gateway.js';
import { print, printJson, say, styled } from '../output.js';
import { showField } from '../show-bytes.js';
import { stopRequested } from '../signals.js';
import { brokerNamed, followDev, loadTable } from '../table.js';
import { UsageError } from '../usage-error.js';
import type { CommonOptions } from '../usage/define.js';

interface Options extends CommonOptions {
  readonly start: Start;
  readonly count?: number;
  readonly headers?: boolean;
}

export default async function tail(options: Options, brokerName: string, topic: string): Promise<void> {
  const broker = brokerNamed(followDev(loadTable(options)), brokerName);
  const pattern = parsePattern(topic, broker);
  const enough = deferred();
  let left = options.count ?? Infinity;
  const show = async (event: IncomingEvent): Promise<void> => {
    if (left-- <= 0) return;
    if (left === 0) enough.resolve();
    await (options.json ? printJson(eventJson(event, broker)) : print(...eventLines(event, broker, options.headers)));
  };

  await withGateway(broker, async (gateway) => {
    const stop = stopRequested();
    const session = await gateway.tail([pattern], options.start, show);
    say(`Watching ${brokerName} ${topic}. Ctrl-C stops.`);
    const failure = await Promise.race([session.broken, enough.promise, stop]);
    await session.close();
    if (failure) throw new Error(`broker ${brokerName}: ${failure.message}`);
  });
}

function parsePattern(topic: string, broker: Broker): TopicPattern {
  try {
    return TopicPattern.parse(topic, broker.protocol.wire.topics);
  } catch (error) {
    throw new UsageError(errorText(error));
  }
}

/** Nothing is lost: the headers and payload are the broker's own, and the key is also read from our header. */
function eventJson(event: IncomingEvent, { name, protocol }: Broker): object {
  const { key, id } = openEnvelope(event, protocol.wire);
  return {
    broker: name,
    ...envelopeToJson({ ...event, key }),
    payload: fieldToJson(event.payload),
    id,
    time: new Date(event.time),
    position: event.position,
  };
}

function eventLines(event: IncomingEvent, { protocol }: Broker, withHeaders = false): string[] {
  const { key, payload } = openEnvelope(event, protocol.wire);
  const words = [
    styled('dim', new Date(event.time).toTimeString().slice(0, 8)),
    styled('cyan', printable(event.topic)),
  ];
  if (key !== null) words.push(styled('dim', `key=${showField(key)}`));
  const headers = withHeaders
    ? event.headers.map(([name, value]) => styled('dim', `  ${printable(name)}: ${showField(value)}`))
    : [];
  return [[...words, showField(payload)].join(' '), ...headers];
}
