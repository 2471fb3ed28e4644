import type { ConnectionOptions } from 'node:tls';
import { secretOf } from '../../router/security/secret-file.js';
import { tlsOptions } from '../../router/security/tls.js';
import type { MarkSettings } from '../../router/table/consumer-schema.js';

export interface Access {
  readonly url: string;
  /** Undefined where the URL alone decides. */
  readonly tls: ConnectionOptions | undefined;
}

/** How to reach a database, as its files have it now. Throws if one is of no use. */
export function accessOf({ url = '', passwordFile, tls }: MarkSettings): Access {
  if (!passwordFile && !tls?.enabled) return { url, tls: undefined };
  const address = new URL(url);
  const password = secretOf(undefined, passwordFile);
  if (password !== undefined) address.password = encodeURIComponent(password);
  // PostgreSQL's client would let these override our own settings.
  for (const key of tls?.enabled ? [...address.searchParams.keys()] : [])
    if (key.startsWith('ssl')) address.searchParams.delete(key);
  return { url: address.href, tls: tls?.enabled ? tlsOptions(tls, address.hostname) : undefined };
}
