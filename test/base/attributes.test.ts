import { expect, test } from 'vitest';
import { parseAttributes } from '../../src/base/attributes.js';
import { UsageError } from '../../src/base/errors.js';

test.each([
  ['text cut in the middle of an emoji', 'a😀'.slice(0, 2)],
  ['such text in a list', ['a', '😀'.slice(1)]],
  ['a list with a hole', Object.assign([1], { 2: 3 })],
])('%s is refused, since other hosts would not read what this one has', (_, value) => {
  expect(() => parseAttributes({ x: value })).toThrow(UsageError);
});

test('whole characters are taken as they are', () => {
  expect(parseAttributes({ x: ['😀', '\ufffd'] }).get('x')).toEqual(['😀', '\ufffd']);
});
