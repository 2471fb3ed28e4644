import { service } from './service.mjs';

export default service('DELETE', 'reservations', { done: 'order.cancelled' });
