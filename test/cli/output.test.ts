import { expect, test } from 'vitest';
import { escapeControls, escapeWithinLines } from '../../src/cli/output.js';
import { formatTable, formatValue } from '../../src/cli/table.js';

const HOSTILE = 'a\x1b[2J\x07\x7f\u009b\u202e\r\nb';

test('nothing that steers a terminal is left, and other text is untouched', () => {
  expect(escapeControls(HOSTILE)).toBe('a\\u001b[2J\\u0007\\u007f\\u009b\\u202e\\r\\nb');
  expect(escapeControls('Zürich 東京 👩‍💻 C:\\x')).toBe('Zürich 東京 👩‍💻 C:\\x');
});

test('escaped JSON still means the same', () => {
  expect(JSON.parse(escapeWithinLines(JSON.stringify({ text: HOSTILE }, null, 2)))).toEqual({ text: HOSTILE });
});

test('a cell cannot forge a row', () => {
  expect(
    formatTable([
      ['A', 'B'],
      ['x\ny', 'z'],
    ]),
  ).toBe('A     B\nx\\ny  z');
});

test('values are short, and small numbers do not become zero', () => {
  const values = [undefined, 12.3456, 0.00012345, 2 ** 40, ['a', true], new Uint8Array(3)];
  expect(values.map(formatValue)).toEqual(['-', '12.35', '0.000123', '1099511627776', '[a, true]', '(3 bytes)']);
});
