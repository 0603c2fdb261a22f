import { expect, onTestFinished, test, vi } from 'vitest';
import { Outbox } from '../../src/api/outbox.js';

test.each([2 ** 31, Infinity])('a timeout of %d, too long for a timer, does not run out at once', async (timeout) => {
  vi.useFakeTimers();
  onTestFinished(() => vi.useRealTimers());
  const outbox = new Outbox(() => new Promise((resolve) => setTimeout(resolve, 1000)));
  outbox.add('"a"', 1);
  const [drained] = await Promise.allSettled([outbox.drain({ timeout }), vi.runAllTimersAsync()]);
  expect(drained).toEqual({ status: 'fulfilled', value: undefined });
});
