import { fileURLToPath } from 'node:url';
import { defineConfig } from 'vitest/config';

const OFFLINE = [
  'test/docs/generated.test.ts',
  'test/chaos/judge.test.ts',
  'test/chaos/business/audit.test.ts',
  'test/chaos/business/checkout-audit.test.ts',
  'test/deploy/alerts.test.ts',
];
const CHAOS = ['test/chaos/chaos.test.ts', 'test/chaos/business/business.test.ts'];

export default defineConfig({
  resolve: { alias: { meshyard: fileURLToPath(new URL('cli/api.ts', import.meta.url)) } },
  test: {
    // Most tests wait on brokers, so there can be more of them at once than there are cores.
    maxWorkers: 3,
    maxConcurrency: 3,
    testTimeout: 180_000,
    hookTimeout: 180_000,
    expect: { poll: { timeout: 90_000, interval: 50 } },
    projects: [
      {
        extends: true,
        test: {
          name: 'unit',
          include: ['{router,gateways,consumers,console,cli}/**/*.test.ts', ...OFFLINE],
        },
      },
      {
        extends: true,
        test: {
          name: 'brokers',
          include: ['test/**/*.test.ts'],
          exclude: [...OFFLINE, ...CHAOS],
          globalSetup: 'test/kit/shared-brokers.ts',
          sequence: { concurrent: true },
        },
      },
      // It has brokers of its own and keeps the machine busy, so it comes last, and alone.
      { extends: true, test: { name: 'chaos', include: CHAOS, fileParallelism: false, sequence: { groupOrder: 1 } } },
    ],
  },
});
