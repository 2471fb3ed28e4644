import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect } from 'vitest';
import { firstArrivals, numbered, range, test } from '../kit/lab.js';
import { testPort } from '../kit/ports.js';
import { run } from '../kit/processes.js';
import { PASSWORD, certificates, documented, refused, rotatingFiles } from '../kit/tls.js';

/** A second listener for the router, with the manual's ACL. The first stays open to the test's own client. */
async function secured(lab, scheme, lines) {
  const [dir, port] = [lab.folder(), await testPort()];
  writeFileSync(join(dir, 'acl'), `topic #\n${documented('mosquitto.acl')}`);
  const config = (own) =>
    [
      `allow_anonymous true\nacl_file ${join(dir, 'acl')}`,
      `listener ${port} 127.0.0.1`,
      ...(scheme.startsWith('ws') ? ['protocol websockets', 'socket_domain ipv4'] : []),
      ...own,
    ].join('\n');
  const server = await lab.server('mqtt', config(lines));
  const site = await lab.site('mqtt', { server });
  const meshWith = (settings, to = 'commands/all') => {
    const edge = {
      type: 'mqtt',
      url: `${scheme}://127.0.0.1:${port}${scheme.startsWith('ws') ? '/mqtt' : ''}`,
      ...settings,
    };
    return lab.mesh(
      { edge: { broker: edge } },
      { r: { from: { broker: 'edge', topic: 'devices/#' }, to: { out: { broker: 'edge', topic: to } } } },
    );
  };
  const expectFlow = async () => {
    const arrived = await site.watch('commands/all');
    await site.publish(
      'devices/d1',
      numbered(2000, () => ({ padding: 'x'.repeat(500) })),
    );
    expect(firstArrivals(await arrived.count(2000))).toEqual(range(2000));
  };
  return { site, meshWith, expectFlow, restart: (own) => server.stop().then(() => server.start(config(own))) };
}

const mutual = ({ certFile, keyFile }, caFile) => [
  `cafile ${caFile}`,
  `certfile ${certFile}`,
  `keyfile ${keyFile}`,
  'require_certificate true',
  'use_identity_as_username true',
];

test.for(['mqtts', 'wss'])('%s: mutual TLS, with the least permissions of the manual', async (scheme, { lab }) => {
  const certs = certificates(lab.folder());
  const { meshWith, expectFlow, restart } = await secured(lab, scheme, mutual(certs.server, certs.caFile));
  const files = rotatingFiles(lab, certs);
  const mesh = meshWith({ tls: files.tls });
  const router = await mesh.start({ ready: false });
  await files.walk(router, mesh);
  await expectFlow();
  const misnamed = meshWith({ tls: { ...files.tls, serverName: 'other.example' } });
  expect((await misnamed.cli(['check', '--live'])).stdout).toMatch(/for another host name/);
  await restart(mutual(certs.expiredServer, certs.caFile));
  await refused(router, mesh, /its certificate has expired/);
});

test('ws: a password file is read again', async ({ lab }) => {
  const passwords = join(lab.folder(), 'passwords');
  writeFileSync(passwords, `router:${PASSWORD}\n`);
  await run('mosquitto_passwd', ['-U', passwords]);
  const { meshWith, expectFlow } = await secured(lab, 'ws', [`password_file ${passwords}`]);
  const mesh = meshWith({ username: 'router', passwordFile: 'password' });
  mesh.save('password', 'old-s3cret');
  const router = await mesh.start({ ready: false });
  await refused(router, mesh, /the login was refused/);
  mesh.save('password', `\uFEFF${PASSWORD}\r\n`);
  await router.ready();
  await expectFlow();
});

test('a write that the ACL forbids is an outage, and says so', async ({ lab }) => {
  const certs = certificates(lab.folder());
  const { site, meshWith } = await secured(lab, 'mqtts', mutual(certs.server, certs.caFile));
  const mesh = meshWith({ tls: { caFile: certs.caFile, ...certs.client } }, 'forbidden');
  const router = await mesh.start();
  await site.publish('devices/d1', numbered(1));
  await router.notReady(/forbidden.*not authori[sz]ed|not authori[sz]ed.*forbidden/i);
  expect(await mesh.deadLetters()).toEqual([]);
});
