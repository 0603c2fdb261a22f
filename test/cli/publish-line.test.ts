import { expect, test } from 'vitest';
import { writeLine } from '../../src/cli/publish/line.js';

function written(line, prefix) {
  const writes = [];
  writeLine({ write: (bytes, options) => writes.push(bytes.toString(), options) > 0 }, Buffer.from(line), 7, prefix);
  return writes;
}

test.each([
  ['1 IBM 141.20', undefined, ['1 IBM 141.20', undefined]],
  ['', undefined, ['', undefined]],
  ['1 IBM 141.20\r', 'layer', ['IBM 141.20', { layer: 1 }]],
  ['\ufeff0\t é', 'layer', [' é', { layer: 0 }]],
  ['2', 'layer', ['', { layer: 2 }]],
  ['\r', 'layer', []],
  ['    12\tfrom nl', 'serial', ['from nl', { serial: 12 }]],
])('%j with the prefix %s', (line, prefix, expected) => {
  expect(written(line, prefix)).toEqual(expected);
});

test.each([
  ['IBM 141.20', /^line 7: .*its layer.*"IBM 141.20"/],
  ['1.5 x', /^line 7/],
  ['-1 x', /^line 7/],
  [Buffer.from('\ufeff0 x', 'utf16le'), /UTF-16/],
])('%j has no layer', (line, message) => {
  expect(() => written(line, 'layer')).toThrow(message);
});
