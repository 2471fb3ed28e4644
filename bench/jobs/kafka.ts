import { enter, type Contestant, type Tuning } from '../contestants.js';
import { drain, expectCount, type Drain } from '../drain.js';
import type { KafkaSite } from '../kafka-site.js';
import { Rig } from '../rig.js';
import { order } from '../samples.js';

const KEPT = 0.9;

export interface Backlog {
  readonly kafka: KafkaSite;
  readonly input: string;
  readonly events: number;
}

/** Every run reads it under a group of its own. */
export async function kafkaBacklog(kafka: KafkaSite, events: number): Promise<Backlog> {
  const input = await kafka.topic();
  await kafka.fill(input, events, (n) => ({ key: `order-${n % 1000}`, value: order(n) }));
  return { kafka, input, events };
}

export async function kafkaTable(rig: Rig, { kafka, input }: Backlog, output: string, to: object): Promise<object> {
  const route = { from: { broker: 'lake', topic: input }, to: { out: { broker: 'lake', topic: output, ...to } } };
  return {
    brokers: { lake: kafka.broker, store: (await rig.nats()).broker },
    store: { broker: 'store' },
    routes: { [output]: route },
  };
}

/** Kafka to Kafka: keep nine in ten, project, and keep the key. */
export function kafkaToKafka(who: Contestant, backlog: Backlog, tuning?: Tuning): Promise<Drain> {
  const { kafka, input, events } = backlog;
  return Rig.run(async (rig) => {
    const output = await kafka.topic();
    const transform = { order_id: 'payload.order_id', amount: 'payload.amount', items: 'payload.items' };
    const table = await kafkaTable(rig, backlog, output, { when: 'payload.amount >= 10', transform });
    const places = { KAFKA: kafka.address, INPUT: input, OUTPUT: output };
    const contestant = enter(rig, who, { job: 'kafka', places, table }, tuning);
    const result = await drain(contestant, events, async () => Math.round((await kafka.count(output)) / KEPT), 50);
    expectCount(output, await kafka.count(output), events * KEPT);
    return result;
  });
}
