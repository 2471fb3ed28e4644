import { service } from './service.mjs';

export default service('DELETE', 'charges', { done: 'payment.refunded' });
