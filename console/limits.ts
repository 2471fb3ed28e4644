/** The console's own bounds. docs/console.md states each. */
export const CONSOLE_LIMITS = {
  payloadBytes: 256 * 1024,
  requestBytes: 2 * 1024 * 1024,
  playgroundMs: 10_000,
} as const;
