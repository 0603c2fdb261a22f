import { defineConfig } from 'vitest/config';

/** No socket, file or process of their own. They share workers, so code is compiled and certificates are made once. */
const SIMULATED = ['test/{base,cast,chaos,fleet,log,quotes,sim,sql,transport,wire}/**/*.test.ts'];
/** Each waits out real timeouts, or starts many processes. */
const SLOW = [
  'test/docs/**/*.test.ts',
  'test/console/page.test.ts',
  'test/process/{air-traffic,ask,certificates,configuration,demo,doctor,faults,logs,report,simulate,streams}.test.ts',
];
/** A starved process looks like a slow link to these, so they run after the rest, one at a time. */
const ALONE = ['test/network/**/*.test.ts', 'test/process/stream-faults.test.ts'];

export default defineConfig({
  test: {
    testTimeout: 120_000,
    hookTimeout: 120_000,
    maxWorkers: 2,
    setupFiles: 'test/support/setup.ts',
    projects: [
      {
        extends: true,
        test: {
          name: 'simulated',
          include: SIMULATED,
          isolate: false,
          execArgv: ['--max-semi-space-size=64'],
        },
      },
      {
        extends: true,
        test: { name: 'real', include: ['test/**/*.test.ts'], exclude: [...SIMULATED, ...SLOW, ...ALONE] },
      },
      { extends: true, test: { name: 'slow', include: SLOW } },
      { extends: true, test: { name: 'alone', include: ALONE, maxWorkers: 1, sequence: { groupOrder: 1 } } },
    ],
  },
});
