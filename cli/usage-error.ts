/** The command line is wrong. It exits with 2, where failed work exits with 1. */
export class UsageError extends Error {}
