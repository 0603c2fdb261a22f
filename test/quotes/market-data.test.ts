import { expect, test } from 'vitest';
import { PROJECT, Sandbox } from '../support/processes.js';

test('the market-data example gives a throttled desk fewer quotes and the same last prices, and ends', async () => {
  const example = Sandbox.forThisTest().spawn([process.execPath, 'examples/market-data.mjs'], PROJECT);
  const { code, stdout, stderr } = await example.exited;
  expect({ code, stderr }).toEqual({ code: 0, stderr: '' });
  expect(stdout).toMatch(/\/branch\/desk is told that its intact layers are now 0(, 1)?\n/);

  const got = (path) => Number(new RegExp(`${path} got (\\d+) of 4000`).exec(stdout)[1]);
  expect(got('/city/desk')).toBe(4000);
  expect(got('/branch/desk')).toBeLessThan(2000);

  const prices = (path) => new RegExp(`${path} +(ZORB .*)`).exec(stdout)[1];
  expect(prices('/exchange/feed')).toMatch(/^([A-Z]{4} \d+\.\d\d *){6}$/);
  expect(prices('/city/desk')).toBe(prices('/exchange/feed'));
  expect(prices('/branch/desk')).toBe(prices('/exchange/feed'));
});
