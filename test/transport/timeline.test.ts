import { expect, test } from 'vitest';
import { Timeline } from '../../src/transport/stream/timeline.js';

test('a timeline never errs late, and errs early by less than the time since', () => {
  const timeline = new Timeline(1);
  const nowMs = 100_000;
  for (let atMs = 0; atMs < nowMs; atMs++) timeline.mark(atMs, [atMs + 1]);
  for (let ageMs = 0; ageMs <= nowMs; ageMs += 1 + Math.floor(ageMs / 50)) {
    const earlyBy = nowMs - ageMs - timeline.vectorAt(nowMs - ageMs)[0];
    expect(earlyBy).toBeGreaterThanOrEqual(0);
    expect(earlyBy).toBeLessThanOrEqual(ageMs);
  }
});
