import { z } from 'zod';
import type { BrokerSettings } from '../protocol.js';
import { oneOrMore, text, type Address } from './scalars.js';

export interface UrlRules {
  readonly scheme: string;
  readonly defaultPort: number;
}

export interface Endpoints {
  readonly addresses: Address[];
  readonly username: string | undefined;
  readonly password: string | undefined;
}

type Common<Type extends string> = {
  type: z.ZodLiteral<Type>;
  url: z.ZodType<string[]>;
  username: z.ZodOptional<typeof text>;
  password: z.ZodOptional<typeof text>;
};

/** The keys that every kind of broker has. No message repeats a URL, since it may hold a password. */
export function commonBrokerKeys<Type extends string>(type: Type, rules: UrlRules): Common<Type> {
  const example = `${rules.scheme}://127.0.0.1:${rules.defaultPort}`;
  const url = text
    .refine(
      (value) => parseUrls(value, rules) !== undefined,
      `expected an address such as ${example}. A password with "/", "#", "?", "%" or "," in it goes under \`password\`.`,
    )
    .meta({ label: 'address', editor: { type: 'string' } });
  return {
    type: z.literal(type).describe('The protocol.'),
    url: oneOrMore(url).describe(
      `Where the broker listens, such as \`${example}\`. It may hold the login, as \`user:password@host\`.`,
    ),
    username: text.optional().describe('The login name.'),
    password: text.optional().describe('The password. Take it from the environment with `${VAR}`.'),
  };
}

/** Where to connect and as whom. `username` and `password` win over a login in the URL. */
export function endpointsOf(settings: BrokerSettings, rules: UrlRules): Endpoints {
  const urls = settings.url.flatMap((value) => parseUrls(value, rules) ?? []);
  const login = urls.find((url) => url.username || url.password);
  return {
    addresses: urls.map((url) => ({
      host: url.hostname.replace(/^\[|\]$/g, ''),
      port: Number(url.port || rules.defaultPort),
    })),
    username: settings.username || decodeURIComponent(login?.username ?? '') || undefined,
    password: settings.password || decodeURIComponent(login?.password ?? '') || undefined,
  };
}

/** Commas separate addresses, so that one variable can hold a whole cluster. */
function parseUrls(value: string, { scheme }: UrlRules): URL[] | undefined {
  try {
    const urls = value
      .split(',')
      .map((part) => new URL(part.includes('://') ? part.trim() : `${scheme}://${part.trim()}`));
    const sound = (url: URL): boolean =>
      [`${scheme}:`, 'tcp:'].includes(url.protocol) &&
      url.hostname !== '' &&
      ['', '/'].includes(url.pathname + url.search + url.hash) &&
      typeof decodeURIComponent(url.username + url.password) === 'string';
    return urls.every(sound) ? urls : undefined;
  } catch {
    return undefined;
  }
}
