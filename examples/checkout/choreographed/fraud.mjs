import { service } from './service.mjs';

export default service('PUT', 'screenings', { done: 'fraud.cleared', refused: 'fraud.suspected' });
