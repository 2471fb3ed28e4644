export { UsageError } from '../router/usage-error.js';
