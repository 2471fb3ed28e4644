// The framework's own empty handler.
import { fastify } from 'fastify';

await fastify()
  .post('/events/*', (_, reply) => reply.code(202).send({}))
  .listen({ host: '127.0.0.1', port: Number(process.env.PORT) });
console.error('"Ready"');
