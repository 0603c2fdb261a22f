import { expect, test } from 'vitest';
import { readJsonTable } from '../../src/report/json-table.js';
import { failure, scratchFile } from '../node/scratch.js';
import { report } from './helpers.js';

function read(content, sql = 'SELECT * FROM t') {
  const warnings = [];
  const t = readJsonTable(scratchFile(content, 't.json'), (warning) => warnings.push(warning));
  const result = report(sql, { t });
  return { rows: result.rows, warnings: [...warnings, ...result.warnings] };
}

const ROWS = [
  { path: '/eu/wéb1', cpus: 8 },
  { path: '/us/db1', cpus: null },
];
const CLEAN = JSON.stringify(ROWS, null, 2);

test.each([
  ['a byte-order mark and CRLF', `\ufeff${CLEAN.replaceAll('\n', '\r\n')}`],
  ['UTF-16', Buffer.from(`\ufeff${CLEAN}`, 'utf16le')],
  ['JSON lines', `${ROWS.map((row) => JSON.stringify(row)).join('\r\n\r\n')}\r\n`],
  ['objects one after the other', ROWS.map((row) => JSON.stringify(row, null, 2)).join('\n')],
  ['arrays one after the other', ROWS.map((row) => JSON.stringify([row])).join('\n')],
  ['other letter case, and a missing key', '[{"PATH": "/eu/wéb1", "Cpus": 8}, {"Path": "/us/db1"}]'],
  ['comments and a trailing comma', `// inventory\n${CLEAN.replace(/\n]$/, ',]')}`],
  ['a wrapper', `{"Servers": ${CLEAN}}`],
  ['an earlier result', `{"columns": ["path", "cpus"], "rows": ${CLEAN}, "complete": true}`],
])('a file with %s reads like a clean one', (_, content) =>
  expect(read(content)).toEqual({ rows: ROWS, warnings: [] }),
);

test('a list of values has the column value', () => {
  expect(read('["a", 1]').rows).toEqual([{ value: 'a' }, { value: 1 }]);
});

test('nested fields have dotted names, and their object is JSON text', () => {
  const content = '[{"Owner": {"Team": "ops"}}, {"owner": null}]';
  expect(read(content).rows).toEqual([{ owner: '{"team":"ops"}' }, { owner: null }]);
  expect(read(content, "SELECT t.owner.team FROM t WHERE owner.team = 'ops'").rows).toEqual([{ 'owner.team': 'ops' }]);
});

test('what is not a value is kept as text, with a warning if it is used', () => {
  const content = '[{"id": 12345678901234567891, "disks": [{"gb": 1}, null], "n": 1}]';
  expect(read(content, 'SELECT id, disks FROM t')).toEqual({
    rows: [{ id: '12345678901234567891', disks: '[{"gb":1},null]' }],
    warnings: [expect.stringMatching(/^id holds integers/), expect.stringMatching(/^disks holds lists/)],
  });
  expect(read(content, 'SELECT n FROM t').warnings).toEqual([]);
});

test('an object of objects is one row, and the user is told', () => {
  expect(read('{"web1": {}, "web2": {}}').warnings).toEqual([expect.stringMatching(/read as one row/)]);
});

test.each([
  [' \n', /is empty/],
  ['// nothing\n', /line 2: value expected/],
  ['path,cpus\n/eu/web1,8\n', /line 1: invalid symbol at path.*array of objects/],
  ['[{"a": 1},\n{"a": 2}', /line 2: close bracket expected at the end of the file/],
  ['{"a": 1}\n{"a": 2}\n{"a": }', /line 3: value expected/],
  ['{"a": 1},\n{"a": 2}', /line 1: value expected at ,/],
  ['[{"a": 1}] oops', /line 1: invalid symbol at oops/],
  ['[\n{"path": 1, "Path": 2}]', /line 2: "Path" is given twice/],
  ['[{"a.b": 1, "a": {"b": 2}}]', /row 1: a key with a dot/],
  ['[{"a": 1}, 2]', /row 2: either every row is an object/],
  ['[{"a": 1e999}]', /too large for a number/],
  ['['.repeat(100_000), /32 levels/],
])('bad file %# is refused with its cause', (content, cause) => {
  expect(() => read(content)).toThrow(failure('usage', cause));
});

test('a file whose keys all differ is refused before it fills the memory', () => {
  const content = JSON.stringify(Array.from({ length: 10_000 }, (_, n) => ({ [`key${n}`]: n })));
  expect(() => read(content)).toThrow(failure('limit', /20,000,000 cells/));
});
