import { AckPolicy, DeliverPolicy, RetentionPolicy, nanos, type ConsumerInfo, type StreamInfo } from 'nats';
import type { ReadRequest } from '../../router/gateway.js';
import { LIMITS } from '../../router/limits.js';
import { storedName } from '../../router/names.js';
import { sleep } from '../../router/waiting.js';
import { orMissing, plainly, type Connection } from './connection.js';
import { filtersFor } from './filters.js';

/** Long enough for the server's timer to find that everything unacked is overdue. */
const REWIND_MS = 250;

/**
 * Creates or updates the reader's durable, and resolves with its state. It is never deleted and made again:
 * that would lose its position in a crash, and on an interest stream its events.
 */
export async function openDurable(
  connection: Connection,
  stream: StreamInfo,
  request: ReadRequest,
  ackWait: number,
): Promise<ConsumerInfo> {
  const { consumers } = connection.manager;
  const streamName = stream.config.name;
  const name = storedName(request.mesh, request.reader, streamName);
  const filters = filtersFor(
    request.patterns,
    stream.config.subjects ?? [],
    /^2\.\d\./.test(connection.client.info?.version ?? ''),
  );
  if (filters.widened && stream.config.retention === RetentionPolicy.Workqueue) {
    throw new Error(
      `these patterns would take other readers' events from the work queue ${streamName}. Use one route for each pattern`,
    );
  }
  const several = filters.subjects.length > 1;
  const wanted = {
    ack_wait: nanos(ackWait),
    max_ack_pending: LIMITS.inFlightEvents,
    max_deliver: -1,
    filter_subject: several ? undefined : filters.subjects[0],
    filter_subjects: several ? filters.subjects : undefined,
  };

  let info = await orMissing(consumers.info(streamName, name));
  if (!info) {
    const deliver_policy = request.start === 'latest' ? DeliverPolicy.New : DeliverPolicy.All;
    // Acking all up to a sequence would be cheaper, and would ack events that a crashed router never delivered.
    return plainly(
      consumers.add(streamName, { durable_name: name, ack_policy: AckPolicy.Explicit, deliver_policy, ...wanted }),
    );
  }
  if (request.ordered && info.num_ack_pending > 0) {
    // What an earlier session left unacked must come first, and not after `ack_wait`, behind newer events.
    info = await plainly(consumers.update(streamName, name, { ack_wait: nanos(1) }));
    await sleep(REWIND_MS);
  }
  const current = info.config;
  const same = Object.entries(wanted).every(
    ([key, value]) => String(current[key as keyof typeof wanted] ?? '') === String(value ?? ''),
  );
  return same ? info : plainly(consumers.update(streamName, name, wanted));
}
