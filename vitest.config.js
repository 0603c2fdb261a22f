import { defineConfig } from 'vitest/config';

/** A starved process looks like a slow link to these, so they run after the rest, one at a time. */
const ALONE = ['test/network/**/*.test.ts', 'test/process/stream-faults.test.ts'];

export default defineConfig({
  test: {
    testTimeout: 120_000,
    hookTimeout: 120_000,
    maxWorkers: 2,
    projects: [
      { extends: true, test: { name: 'main', include: ['test/**/*.test.ts'], exclude: ALONE } },
      { extends: true, test: { name: 'alone', include: ALONE, maxWorkers: 1, sequence: { groupOrder: 1 } } },
    ],
  },
});
