import { service } from './service.mjs';

export default service('PUT', 'charges', { done: 'payment.taken', refused: 'payment.declined' });
