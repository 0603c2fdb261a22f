import { expect, test } from 'vitest';
import { seededRandom } from '../../src/sim/random.js';
import { PAPER_CASES } from '../../src/sim/ricochet/cases.js';
import { BurstyLoss } from '../../src/sim/ricochet/loss.js';
import { runTrial } from '../../src/sim/ricochet/trial.js';

const SMALL = { hosts: 6, topics: 8, loss: 0.05, durationMs: 400 };

test.each([1, 100])('bursts of %i are whole, and keep to the share of loss', (burst) => {
  const loss = new BurstyLoss(0.2, burst, seededRandom(1, 'loss'));
  const fates = Array.from({ length: 500_000 }, () => (loss.losesNext() ? 'x' : ' ')).join('');
  const runs = fates.match(/x+(?= )/g);
  expect(runs.filter((run) => run.length % burst !== 0)).toEqual([]);
  expect(runs.join('').length / fates.length).toBeCloseTo(0.2, 1);
});

test('a small zone gets most losses back laterally, at the rate and the cost that were set', async () => {
  const outcome = await runTrial(1, SMALL);
  expect(outcome.all_once).toBe(true);
  expect(outcome.copies / (SMALL.hosts * SMALL.durationMs)).toBeCloseTo(1, 0.5);
  expect(outcome.lost / outcome.copies).toBeCloseTo(SMALL.loss, 1.5);
  expect(outcome.lateral_share).toBeGreaterThan(0.9);
  expect(outcome.lateral_mean_ms).toBeLessThan(20);
  expect(outcome.xors).toBeLessThan(5);
});

test('with no repairs, nothing passes for lateral, and NAKs bring it all', async () => {
  const outcome = await runTrial(1, { ...SMALL, lateral: { c: 0 } });
  expect(outcome).toMatchObject({ all_once: true, lateral_share: 0, lateral_mean_ms: null, repairs: 0 });
  expect(outcome.worst_ms).toBeGreaterThan(100);
  for (const { name, meets } of PAPER_CASES) expect(meets(outcome, [outcome]), name).toBe(false);
});
