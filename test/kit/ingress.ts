import { createKey } from '../../gateways/http/keys.js';
import { testPort } from './ports.js';

/** One route `r` from `devices/{device}` on an http broker to `out` on a site, and a way to post as each of `keys`. */
export async function ingress(
  lab,
  { kind = 'nats', link, web, keys = { main: {} }, route, from, to, routes, ...more } = {},
) {
  const [site, port] = [await lab.site(kind, { link }), await testPort()];
  const output = await site.topic('out');
  const made = Object.fromEntries(Object.keys(keys).map((name) => [name, createKey()]));
  const broker = {
    type: 'http',
    listen: `127.0.0.1:${port}`,
    keys: Object.entries(keys).map(([name, own]) => ({ name, hash: made[name].hash, ...own })),
    ...web,
  };
  const r = {
    from: { broker: 'web', topic: 'devices/{device}', ...from },
    to: { out: { broker: 'far', topic: output, ...to } },
    ...route,
  };
  const mesh = lab.mesh({ web: { broker }, far: site }, { r, ...routes?.(site) }, more);
  const url = `http://127.0.0.1:${port}`;
  async function post(body, { as = 'main', topic = 'devices/d1', base = url, ...headers } = {}) {
    const sent = typeof body === 'string' || Buffer.isBuffer(body) ? body : JSON.stringify(body);
    const login = as && { authorization: `Bearer ${made[as]?.key ?? as}` };
    const response = await fetch(`${base}/events/${topic}`, {
      method: 'POST',
      body: sent,
      headers: { 'content-type': 'application/json', ...login, ...headers },
    });
    return { status: response.status, headers: Object.fromEntries(response.headers), body: await response.json() };
  }
  return { mesh, site, port, url, post, keys: made, arrived: await site.watch(output) };
}
