import { connect, createInbox, headers } from 'nats';

export type Publish = (subject: string, data: Uint8Array | string, id: string, onStored: () => void) => void;

/** Publishes with a reply inbox of its own, which is the quickest way that the client offers. */
export async function jetStreamPublisher(servers: string | undefined): Promise<Publish> {
  const nats = await connect({ servers, noAsyncTraces: true });
  const inbox = `${createInbox()}.`;
  const waiting = new Map<string, () => void>();
  let next = 0;
  nats.subscribe(`${inbox}*`, {
    callback(error, reply) {
      if (error ?? !reply.json<{ seq?: number }>().seq) throw error ?? new Error(reply.string());
      waiting.get(reply.subject)?.();
      waiting.delete(reply.subject);
    },
  });
  return (subject, data, id, onStored) => {
    const [reply, header] = [inbox + next++, headers()];
    header.set('Nats-Msg-Id', id);
    waiting.set(reply, onStored);
    nats.publish(subject, data, { reply, headers: header });
  };
}
