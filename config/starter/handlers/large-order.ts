import type { Handler } from 'meshyard';

interface LargeOrder {
  order: string;
  cents: number;
}

// Returning means done, and throwing retries. PermanentError makes a dead letter at once.
const handle: Handler<LargeOrder> = async (event, context) => {
  context.log.info('A large order came in', { order: event.payload.order, cents: event.payload.cents });
};

export default handle;
