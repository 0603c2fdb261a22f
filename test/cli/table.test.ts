import { expect, test } from 'vitest';
import { formatAttributes } from '../../src/cli/table.js';

test('a line of attributes has those that fit, and counts the rest', () => {
  const many = Object.fromEntries(Array.from({ length: 100 }, (_, at) => [`note${at}`, 'x'.repeat(100)]));
  expect(formatAttributes({ role: 'web', cpus: 8 })).toBe('role=web cpus=8');
  expect(formatAttributes({ role: 'web', ...many })).toMatch(/^role=web( note\d=x{59}…){5} \(\+95 more in --json\)$/);
});
