import { service } from './service.mjs';

export default service('PUT', 'reservations', { done: 'stock.reserved', refused: 'order.cancelled' });
