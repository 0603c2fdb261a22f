import { fileURLToPath } from 'node:url';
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
/** A mock of one of Node.js's modules reaches only the code that Vitest loads itself. */
const MOCKING = ['test/node/durability.test.ts'];

const DIST = fileURLToPath(new URL('dist/', import.meta.url));

/** With `--mode built`, Node.js loads `dist/` in place of `src/`: the code that ships, which also runs faster. */
export default defineConfig(({ mode }) => {
  const resolve = { alias: mode === 'built' ? [{ find: /^(\.\.\/)+src\//, replacement: DIST }] : [] };
  return {
    test: {
      testTimeout: 120_000,
      hookTimeout: 120_000,
      maxWorkers: 2,
      setupFiles: 'test/support/setup.ts',
      server: { deps: { external: [/\/dist\//] } },
      projects: [
        {
          extends: true,
          resolve,
          test: { name: 'simulated', include: SIMULATED, isolate: false, execArgv: ['--max-semi-space-size=64'] },
        },
        {
          extends: true,
          resolve,
          test: {
            name: 'real',
            include: ['test/**/*.test.ts'],
            exclude: [...SIMULATED, ...SLOW, ...ALONE, ...MOCKING],
            isolate: false,
          },
        },
        { extends: true, test: { name: 'mocking', include: MOCKING } },
        { extends: true, test: { name: 'slow', include: SLOW } },
        { extends: true, test: { name: 'alone', include: ALONE, maxWorkers: 1, sequence: { groupOrder: 1 } } },
      ],
    },
  };
});
