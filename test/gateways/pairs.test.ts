import { describe, expect } from 'vitest';
import { range, test } from '../kit/lab.js';
import { SHAPES } from '../kit/payload-shapes.js';

const KINDS = ['nats', 'mqtt', 'kafka'];
const PAYLOADS = [
  Buffer.from(range(256)),
  Buffer.alloc(0),
  ...Object.values(SHAPES).map((shape) => Buffer.from(shape)),
];

describe.each(KINDS)('from %s', (from) => {
  test.for(KINDS)('to %s, every payload arrives byte for byte and in order', async (to, { lab }) => {
    const { mesh, send, arrived } = await lab.bridge(await lab.site(from), await lab.site(to));
    await mesh.start();
    await send(PAYLOADS);
    const events = await arrived.count(PAYLOADS.length);
    expect(events.map(({ payload }) => payload)).toEqual(PAYLOADS);
    expect(events[0].headers).toMatchObject({
      'meshyard-id': expect.any(String),
      'meshyard-path': `${mesh.table.name}/r/out`,
      'meshyard-seal': expect.any(String),
    });
  });
});

describe.each(['nats', 'mqtt'])('from Kafka through %s and back', (kind) => {
  async function roundTrip(lab, events) {
    const [kafka, middle] = [await lab.site('kafka'), await lab.site(kind)];
    const [input, output, between] = [await kafka.topic('in'), await kafka.topic('out'), middle.name('between')];
    const hop = (from, to) => ({ from, to: { next: to } });
    const mesh = lab.mesh(
      { kafka, middle },
      {
        there: hop({ broker: 'kafka', topic: input }, { broker: 'middle', topic: between }),
        back: hop({ broker: 'middle', topic: between }, { broker: 'kafka', topic: output }),
      },
    );
    const [seen, arrived] = [await middle.watch(between), await kafka.watch(output)];
    const router = await mesh.start();
    await kafka.publish(input, events);
    return { back: await arrived.count(events.length), between: await seen.count(events.length), router };
  }

  test('null, empty and "null" stay distinct, in payloads and in keys', async ({ lab }) => {
    const values = [null, '', 'null'];
    const { back } = await roundTrip(
      lab,
      values.map((value) => ({ payload: value, key: value })),
    );
    expect(back.map(({ text = null, key }) => [text, key])).toEqual(values.map((value) => [value, value]));
    expect(back[0].headers['meshyard-path'].split(',')).toHaveLength(2);
  });

  test('headers that the protocol cannot carry are escaped, and come back as they were', async ({ lab }) => {
    const headers = {
      control: '\x02',
      binary: Buffer.of(0xff),
      lines: 'a\r\nInjected: 1',
      tab: 'a\tb',
      repeated: ['', 'two'],
      'a name': ' padded ',
      empty: '',
    };
    const { back, between, router } = await roundTrip(lab, [{ payload: 'x', headers }]);
    expect(back[0].headers).toMatchObject({ ...headers, binary: '\xff' });
    expect(between[0].headers).toMatchObject({ binary: '=?bytes?%FF?=', lines: '=?bytes?a%0D%0AInjected%3A%201?=' });
    expect(await router.metric('retries_total')).toBe(0);
  });
});
