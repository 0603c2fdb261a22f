import { afterEach, expect, test, vi } from 'vitest';
import { AgentCore } from '../../src/agent/agent.js';
import { NotFoundError } from '../../src/base/errors.js';
import { RetainedLedger } from '../../src/cast/retained-ledger.js';
import { Selector } from '../../src/cast/selector.js';
import { RetainedSet } from '../../src/directory/retained-set.js';
import { Taker } from '../../src/log/retained/taker.js';
import { seeds } from '../support/fleets.js';
import { violationsOf } from './checks.js';
import { RETAINED_CHECKS } from './retained-checks.js';
import { runRetained } from './retained-run.js';
import { chosenSeeds, plant } from './tools.js';

afterEach(() => vi.restoreAllMocks());

test.each(chosenSeeds(seeds(20)))('every promise of a retained send holds under chaos (seed %i)', async (seed) => {
  const run = await runRetained(seed);
  expect(violationsOf(run, RETAINED_CHECKS), run.story.join('\n')).toEqual({});
});

/** Faults that do not hide each other share a run. */
const PLANTED = [
  {
    caughtBy: ['no delivery to a host that does not match', 'none twice', 'no internal error'],
    plantThem() {
      plant(Selector, 'accepts', (_real, _args, calls) => calls !== 50 || undefined.fault);
      plant(RetainedLedger, 'note', (real, args, calls) => calls % 7 === 0 || real(...args));
    },
  },
  {
    caughtBy: ['every matching host has it in the end', 'no host shown that has not had it'],
    plantThem() {
      plant(Taker, 'start', () => {});
      plant(AgentCore, 'showRetained', async (real, args) => ({ ...(await real(...args)), hosts: ['/last/1'] }));
    },
  },
  {
    caughtBy: ['none after its end', 'none after a complete cancellation', 'all agree after healing'],
    plantThem() {
      const cancelled = new Set();
      plant(AgentCore, 'cancelRetained', async (_, [id]) => cancelled.add(id) && { complete: true });
      plant(AgentCore, 'showRetained', (real, [id]) =>
        cancelled.has(id) ? Promise.reject(new NotFoundError('it has been cancelled')) : real(id),
      );
      plant(RetainedSet, 'isOver', () => false);
      plant(RetainedSet, 'onOffer', function () {
        return this.all;
      });
    },
  },
];

test('each check has a fault planted for it', () => {
  expect(PLANTED.flatMap(({ caughtBy }) => caughtBy).sort()).toEqual(Object.keys(RETAINED_CHECKS).sort());
});

test.each(PLANTED)('planted faults are caught by $caughtBy', async ({ caughtBy, plantThem }) => {
  plantThem();
  expect(Object.keys(violationsOf(await runRetained(2), RETAINED_CHECKS))).toEqual(expect.arrayContaining(caughtBy));
});
