import { expect, test } from 'vitest';
import { Recounts } from '../../src/directory/recounts.js';

/** A zone of 1,000 hosts that has counted one more, whose own row and whose siblings' are this old. */
function behind(ownAgeMs, siblingAgesMs) {
  const clock = { nowMs: 0, now: () => clock.nowMs };
  const row = { path: '/own', size: 1000, signedAtMs: -ownAgeMs };
  const siblings = siblingAgesMs.map((ageMs, at) => ({ path: `/other${at}`, signedAtMs: -ageMs }));
  const tables = { of: () => ({ liveRows: [row, ...siblings] }) };
  const recounts = new Recounts({ tables, world: { clock }, tenure: { uptimeMs: 1e6 } });
  const isDueAt = (nowMs) => Object.assign(clock, { nowMs }) && recounts.isDue(row);
  return { recounts, row, siblings, isDueAt, isAdmitted: recounts.admit(row, 1001) };
}

test('among quiet siblings a count is signed at once', () => {
  expect(behind(60_000, [5000, 8000, 40_000]).isAdmitted).toBe(true);
});

test('among busy ones it waits for their next push, but for no more than 30 s', () => {
  const alone = behind(60_000, [5000, 8000, 9000]);
  expect([alone.isAdmitted, alone.isDueAt(15_000), alone.isDueAt(30_000)]).toEqual([false, false, true]);

  const together = behind(60_000, [5000, 8000, 9000]);
  together.siblings[0].signedAtMs = 4000;
  expect(together.isDueAt(4010)).toBe(true);
});

test('a zone that has just had a push lets the next one pass, unless its count is off by a hundredth', () => {
  const { isAdmitted, recounts, row } = behind(2000, [10, 8000, 9000]);
  expect([isAdmitted, recounts.admit(row, 1009), recounts.admit(row, 1010)]).toEqual([false, false, true]);
});
