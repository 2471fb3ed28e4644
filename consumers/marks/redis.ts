import { Redis } from 'ioredis';
import { errorText } from '../../router/error-text.js';
import type { MarkTable } from '../../router/marks/mark-table.js';
import { deferred, type Deferred } from '../../router/waiting.js';

const TIMEOUT_MS = 5000;
const PING_MS = 5000;

const COMPARE_AND_SET = `
if redis.call('GET', KEYS[1]) ~= ARGV[1] then return nil end
return redis.call('SET', KEYS[1], ARGV[2], 'PX', ARGV[3])`;

/** One string key for each mark. A mark's value serves as its revision, since no two claims have the same. */
export async function openRedisMarks(url: string, scope: string, windowMs: number): Promise<MarkTable> {
  const { redis, broken } = await connect(url);
  const pinger = setInterval(() => void redis.ping().catch(broken.resolve), PING_MS);

  return {
    broken: broken.promise,
    async read(key) {
      const value = await redis.get(`${scope}:${key}`);
      return value === null ? undefined : { value, revision: value };
    },
    async write(key, value, revision) {
      const name = `${scope}:${key}`;
      const answer = await (revision === undefined
        ? redis.set(name, value, 'PX', windowMs, 'NX')
        : redis.eval(COMPARE_AND_SET, 1, name, revision, value, windowMs));
      return answer === null ? undefined : value;
    },
    close() {
      clearInterval(pinger);
      return Promise.resolve(redis.disconnect());
    },
  };
}

export async function inspectRedis(url: string): Promise<string[]> {
  const { redis } = await connect(url);
  const info = await redis.info().finally(() => redis.disconnect());
  const evicts = !/^maxmemory:0\s/m.test(info) && !/^maxmemory_policy:noeviction/m.test(info);
  return [
    evicts &&
      'Redis evicts keys when it is full, and an evicted mark lets a repeat through. Set maxmemory-policy to noeviction',
    /^aof_enabled:0/m.test(info) && 'Redis loses recent marks in a crash. Set appendonly to yes',
  ].filter((risk) => typeof risk === 'string');
}

async function connect(url: string): Promise<{ redis: Redis; broken: Deferred<Error> }> {
  const broken = deferred<Error>();
  // The client's own reconnecting would send again commands that may have been carried out.
  const redis = new Redis(url, {
    lazyConnect: true,
    retryStrategy: null,
    enableOfflineQueue: false,
    connectTimeout: TIMEOUT_MS,
    socketTimeout: TIMEOUT_MS,
  });
  redis.on('error', broken.resolve).on('end', () => broken.resolve(new Error('the connection was closed')));
  await redis.connect().catch(async (cause: unknown) => {
    redis.disconnect();
    throw new Error(`cannot connect to Redis: ${errorText(await broken.promise)}`, { cause });
  });
  return { redis, broken };
}
