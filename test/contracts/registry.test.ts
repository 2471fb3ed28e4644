import avsc from 'avsc';
import protobuf from 'protobufjs';
import { expect } from 'vitest';
import { firstArrivals, range, test, uniqueName } from '../kit/lab.js';
import { Proxy } from '../kit/proxy.js';
import { API, framed, registryOf } from '../kit/registry.js';
import { field, proto, record } from '../kit/schemas.js';
import { faultLasts } from '../kit/until.js';

const V1 = record('Order', { n: 'int', old: field('string', { default: '' }) });
const V2 = record('Order', { unit: field('string', { default: 'EUR' }), n: 'long' });
const avro = (schema, value) => avsc.Type.forSchema(schema).toBuffer(value);
const texts = (events) => events.map(({ text }) => text);

/** A route from a subject to JSON. */
async function fromSubject(lab, entry, { kind = 'nats', route, to = { format: 'json' }, ...more } = {}) {
  const settings = { schemas: { s: entry }, route: { schema: 's', ...route }, to, ...more };
  return lab.bridge(await lab.site(kind), await lab.site('nats'), settings);
}

async function linkTo(lab, registry) {
  const link = await Proxy.open(registry.port);
  lab.defer(() => link.close());
  return Object.assign(link, { url: `http://127.0.0.1:${link.port}${API}` });
}

test("resolves each writer's schema to the reader's, and follows a new version", async ({ lab }) => {
  const [registry, subject] = [registryOf(lab), uniqueName()];
  const first = await registry.register(subject, V1);
  const { mesh, send, arrived } = await fromSubject(lab, { registry: registry.url, subject }, { kind: 'kafka' });
  await mesh.start();
  await send([framed(first, avro(V1, { n: 1, old: 'a' }))]);
  await arrived.count(1);
  const second = await registry.register(subject, V2);
  await send([framed(second, avro(V2, { n: 2, unit: 'SEK' })), framed(first, avro(V1, { n: 3, old: 'b' }))]);
  expect(texts(await arrived.count(3))).toEqual(['{"n":1,"old":"a"}', '{"unit":"SEK","n":2}', '{"unit":"EUR","n":3}']);
});

test.for([
  ['a pinned version', { version: 1 }],
  ['a file', { file: 'v1.avsc' }],
])('reads into %s', async ([, pin], { lab }) => {
  const [registry, subject] = [registryOf(lab), uniqueName()];
  await registry.register(subject, V1);
  const second = await registry.register(subject, V2);
  const narrow = record('Order', { n: 'int', unit: 'string' });
  const third = await registry.register(uniqueName(), narrow);
  const { mesh, send, arrived } = await fromSubject(
    lab,
    { registry: registry.url, subject, ...pin },
    { files: { 'v1.avsc': V1 } },
  );
  await send([framed(second, avro(V2, { n: 1, unit: 'SEK' })), framed(third, avro(narrow, { n: 2, unit: 'SEK' }))]);
  await (await mesh.start()).settled(2);
  expect(texts(await arrived.count(1))).toEqual(['{"n":2,"old":""}']);
  expect(await mesh.deadLetters()).toMatchObject([
    { reason: 'schema', error: expect.stringMatching(/payload.n was written as long/) },
  ]);
});

test('converts Avro with a reference to Protobuf with an import and message indexes, and back', async ({ lab }) => {
  const [registry, name] = [registryOf(lab), uniqueName()];
  const [place, order] = [record('Place', { city: 'string' }), record('Order', { n: 'long', to: 'Place' })];
  await registry.register(`${name}-place`, place);
  const avroId = await registry.register(`${name}-avro`, order, [
    { name: 'Place', subject: `${name}-place`, version: 1 },
  ]);
  const protos = [
    proto('message Place { string city = 1; }'),
    proto('import "place.proto"; message First {} message Shop { message Order { int64 n = 1; Place to = 2; } }'),
  ];
  await registry.register(`${name}-import`, protos[0]);
  const protoId = await registry.register(`${name}-proto`, protos[1], [
    { name: 'place.proto', subject: `${name}-import`, version: 1 },
  ]);
  const site = await lab.site('kafka');
  const [input, middle, output] = [await site.topic('in'), await site.topic('middle'), await site.topic('out')];
  const hop = (from, schema, topic, written) => ({
    from: { broker: 'k', topic: from },
    schema,
    to: { out: { broker: 'k', topic, schema: written } },
  });
  const schemas = {
    a: { registry: registry.url, subject: `${name}-avro` },
    p: { registry: registry.url, subject: `${name}-proto`, message: 'Shop.Order' },
  };
  const mesh = lab.mesh(
    { k: site },
    { there: hop(input, 'a', middle, 'p'), back: hop(middle, 'p', output, 'a') },
    { schemas },
  );
  const router = await mesh.start();
  const json = '{"n":9007199254740993,"to":{"city":"Oslo"}}';
  await mesh.json('publish', 'k', input, json, '--schema', 'a');

  const [[{ payload: inProto }], [{ payload: inAvro }]] = [
    await (await site.watch(middle)).count(1),
    await (await site.watch(output)).count(1),
  ];
  const root = new protobuf.Root();
  for (const text of protos) protobuf.parse(text, root);
  expect(inProto.subarray(0, 8)).toEqual(framed(protoId, [4, 2, 0]));
  expect(root.lookupType('Shop.Order').decode(inProto.subarray(8)).toJSON()).toEqual({
    n: '9007199254740993',
    to: { city: 'Oslo' },
  });
  expect(inAvro).toEqual(framed(avroId, Buffer.from('8280808080808020', 'hex'), [8], 'Oslo'));
  expect((await mesh.cli(['tail', 'k', middle, '--start', 'earliest', '-n', '1', '--schema', 'p'])).stdout).toContain(
    json,
  );

  await site.publish(middle, [framed(protoId, [0]), framed(protoId, [2, 18])]);
  await router.reaches('dead_letters_total', 2);
  expect((await mesh.deadLetters()).map(({ reason, error }) => `${reason}: ${error}`)).toEqual([
    expect.stringMatching(/^schema: payload is the message First, and not Shop.Order/),
    expect.stringMatching(/^decode: payload names message 9/),
  ]);
});

test('reads and writes framed JSON', async ({ lab }) => {
  const [registry, subject] = [registryOf(lab), uniqueName()];
  const id = await registry.register(subject, {
    $schema: 'http://json-schema.org/draft-07/schema#',
    type: 'object',
    required: ['n'],
  });
  const { mesh, send, arrived } = await fromSubject(
    lab,
    { registry: registry.url, subject },
    { to: { schema: 's', set: { m: '2' } } },
  );
  await send([framed(id, '{}'), framed(id, '{"n":1}')]);
  await mesh.start();
  expect((await arrived.count(1))[0].payload).toEqual(framed(id, '{"n":1,"m":2}'));
  await expect.poll(() => mesh.deadLetters()).toMatchObject([{ reason: 'schema', field: 'payload.n' }]);
});

test('an unknown id and a missing frame are dead letters, which can be read and repaired', async ({ lab }) => {
  const [registry, subject] = [registryOf(lab), uniqueName()];
  const id = await registry.register(subject, V1);
  const { mesh, send, arrived } = await fromSubject(
    lab,
    { registry: registry.url, subject },
    { to: { format: 'json', transform: '100 / int(payload.n)' } },
  );
  const good = avro(V1, { n: 50, old: '' });
  await send([
    framed(2 ** 31 - 1, good),
    framed(2 ** 32 - 1, good),
    good,
    framed(id, avro(V1, { n: 0, old: 'kept' })),
    framed(id, good),
  ]);
  await (await mesh.start()).settled(5);
  const letters = await mesh.deadLetters();
  expect(letters.map(({ reason, error }) => `${reason}: ${error}`)).toEqual([
    expect.stringMatching(/^decode: .*id 2147483647, which the registry does not have/),
    expect.stringMatching(/^decode: .*id 4294967295, which the registry does not have/),
    expect.stringMatching(/^decode: .*framing: none/),
    expect.stringMatching(/^expression: /),
  ]);
  expect((await mesh.cli(['dlq', 'show', letters[3].id])).stdout).toMatch(/Decoded.*"old": "kept"/s);
  await mesh.dlq('replay', '--where', 'payload.old == "kept"', '--set', 'n=10', '--yes');
  expect(texts(await arrived.count(2))).toEqual(['2', '10']);
});

test('a registry that is down is an outage for the events that need it, and their order holds', async ({ lab }) => {
  const [registry, subject] = [registryOf(lab), uniqueName()];
  const [first, second] = [await registry.register(subject, V1), await registry.register(subject, V2)];
  const link = await linkTo(lab, registry);
  const { mesh, send, arrived } = await fromSubject(lab, { registry: link.url, subject });
  const event = (n) => (n === 2 ? framed(first, avro(V1, { n, old: '' })) : framed(second, avro(V2, { n, unit: '' })));
  link.cut();
  await send([event(0)]);
  const router = await mesh.start({ ready: false });
  await router.notReady(/schema registry http.*cannot be reached/);
  link.heal();
  await router.settled(1);

  link.cut();
  await send(range(500).slice(1).map(event));
  await router.notReady(/schema registry/);
  await faultLasts(1);
  expect(firstArrivals(await arrived.count(2))).toEqual([0, 1]);
  await router.stop('SIGKILL');
  const next = await mesh.start({ ready: false });
  link.heal();
  expect(firstArrivals(await arrived.count(500))).toEqual(range(500));
  await next.ready();
  expect(await mesh.deadLetters()).toEqual([]);
});

test.for([
  [
    'a wrong path',
    (url) => ({ registry: url.replace(API, '') }),
    /answered 404, which is not how a schema registry answers/,
  ],
  ['a missing subject', () => ({ subject: 'nobody-has-this' }), /there is no subject "nobody-has-this"/],
  ['another kind of schema', () => ({ file: 's.proto' }), /holds Avro, and the table asks for another kind/],
])('%s is an outage too', async ([, change, reason], { lab }) => {
  const [registry, subject] = [registryOf(lab), uniqueName()];
  const id = await registry.register(subject, V1);
  const entry = { registry: registry.url, subject, ...change(registry.url) };
  const { mesh, send } = await fromSubject(lab, entry, { files: { 's.proto': proto('message M {}') } });
  await send([framed(id, [0, 0])]);
  await (await mesh.start({ ready: false })).notReady(reason);
  expect(await mesh.deadLetters()).toEqual([]);
});

test.for([
  ['basic', `Basic ${btoa('me:s3cret')}`, (registry, password) => ({ registry, username: 'me', password })],
  [
    'basic, in the URL',
    `Basic ${btoa('me:s3cret')}`,
    (url, password) => ({ registry: url.replace('//', `//me:${password}@`) }),
  ],
  ['bearer', 'Bearer s3cret', (registry, token) => ({ registry, token })],
])('logs in with %s auth, asks once for each id, and prints no secret', async ([, authorization, login], { lab }) => {
  const [registry, subject] = [registryOf(lab), uniqueName()];
  const [first] = [await registry.register(subject, V1), await registry.register(subject, V2)];
  const { url, paths } = await registry.behindLogin(authorization);
  const { mesh, send, arrived } = await fromSubject(lab, { subject, ...login(url, 'wr0ng-s3cret') });
  await send(range(300).map((n) => framed(first, avro(V1, { n, old: '' }))));
  const router = await mesh.start({ ready: false });
  await router.notReady(/refuses the login/);
  const live = await mesh.cli(['check', '--live']);
  expect([live.code, live.stdout]).toEqual([1, expect.stringContaining('refuses the login')]);

  mesh.edit((table) => Object.assign(table.schemas.s, login(url, 's3cret')));
  await router.reload();
  expect(firstArrivals(await arrived.count(300))).toEqual(range(300));
  expect(paths.filter((path) => path.includes('/ids/'))).toEqual([`${API}/schemas/ids/${first}`]);
  expect(router.process.stderr + live.stdout + live.stderr + (await mesh.cli(['asyncapi'])).stdout).not.toContain(
    's3cret',
  );
});

test('expressions are checked against a subject wherever it can be fetched', async ({ lab }) => {
  const [registry, subject] = [registryOf(lab), uniqueName()];
  await registry.register(subject, V1);
  const { mesh } = await fromSubject(
    lab,
    { registry: registry.url, subject },
    { route: { when: 'payload.olds == ""' } },
  );
  expect(await mesh.cli(['check'])).toMatchObject({
    code: 0,
    stdout: expect.stringContaining('expressions were not checked'),
  });
  for (const command of [['check', '--live'], ['run'], ['explain', 'a', 'x', '']])
    expect(await mesh.cli(command)).toMatchObject({
      code: 2,
      stderr: expect.stringMatching(/no field "olds". Did you mean "old"/),
    });
});

test('a handler gets the decoded payload', async ({ lab }) => {
  const [registry, subject] = [registryOf(lab), uniqueName()];
  const schema = record('R', { n: 'long', b: 'bytes', at: { type: 'long', logicalType: 'timestamp-millis' } });
  const id = await registry.register(subject, schema);
  const { mesh, send, noted } = await lab.consumer(
    await lab.site('mqtt'),
    'note([typeof n, event.payload.b.toString("hex"), event.payload.at.getTime()])',
    {
      schema: 's',
      table: { schemas: { s: { registry: registry.url, subject } } },
    },
  );
  await mesh.start();
  await send([framed(id, Buffer.from('828080808080802002ff04', 'hex'))]);
  expect(await noted(1)).toEqual([['bigint', 'ff', 2]]);
});
