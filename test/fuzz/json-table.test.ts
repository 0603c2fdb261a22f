import { writeFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { SelectCastError } from '../../src/base/errors.js';
import { readTextFile } from '../../src/node/text-file.js';
import { parseDocuments, stringify } from '../../src/report/json-documents.js';
import { readJsonTable } from '../../src/report/json-table.js';
import { seededRandom } from '../../src/sim/random.js';
import { failure, scratchFile } from '../node/scratch.js';
import { report } from '../report/helpers.js';
import { seeds } from '../support/fleets.js';
import { capEachTest } from './cap.js';
import { anyOf, mutateBytes, mutateValue } from './mutate.js';

capEachTest();

const ROWS = [
  { path: '/eu/wéb1', cpus: 8, tags: ['ssd', 2], owner: { team: 'ops', on: { call: true } } },
  { path: '/us/"db"\n', cpus: -0.5, disks: [{ gb: 1e21 }, null], owner: null },
];
const LAYOUTS = [
  (rows) => JSON.stringify(rows),
  (rows) => JSON.stringify({ columns: ['path'], rows, complete: false }, null, 1),
  (rows) =>
    [rows]
      .flat()
      .map((row) => JSON.stringify(row))
      .join('\n'),
  (rows) => `// page 1\n${JSON.stringify(rows)} /* page 2 */ [{"id": 12345678901234567891,},]`,
];
const TOKENS = String.raw`{ } [ ] , : " \ \u12 \ud800 // /* */ - 0 . e 1e999 null "": "a.b":1, "__proto__":{},`.split(
  ' ',
);

function damagedFile(random) {
  let text = anyOf(random, LAYOUTS)(random() < 0.5 ? ROWS : mutateValue(random, ROWS));
  while (random() < 0.5) {
    const at = Math.floor(random() * text.length);
    text = text.slice(0, at) + anyOf(random, TOKENS) + text.slice(at + anyOf(random, [0, 1, 4]));
  }
  const bytes = random() < 0.8 ? Buffer.from(text) : Buffer.from(`\ufeff${text}`, 'utf16le');
  return random() < 0.7 ? bytes : mutateBytes(random, bytes);
}

/** The text as one array in strict JSON, by other means than the reader's. */
function strictly(text) {
  const tokens = text.match(
    /"(?:[^"\\]|\\.)*"|\/\/.*|\/\*[\s\S]*?\*\/|-?\d+(?:\.\d+)?(?:e[+-]?\d+)?|true|false|null|\S/gi,
  );
  const kept = tokens.filter((token) => !/^\/[/*]/.test(token));
  let depth = 0;
  const parts = kept.map((token, at) => {
    const separator = depth === 0 && at > 0 ? ',' : '';
    depth += Number(/^[[{]/.test(token)) - Number(/^[\]}]/.test(token));
    const isLastComma = token === ',' && /^[\]}]/.test(kept[at + 1]) && !/^[[{]/.test(kept[at - 1]);
    if (kept[at + 1] === ':') return separator + JSON.stringify(JSON.parse(token).trim().toLowerCase());
    return isLastComma ? '' : separator + token;
  });
  return `[${parts.join(' ')}]`;
}

const plain = (json) => JSON.stringify(JSON.parse(json));

test.each(seeds(1))('a damaged JSON file is refused by name, or read as it is written (seed %i)', (seed) => {
  const random = seededRandom(seed, 'json');
  const file = scratchFile('', 't.json');
  let accepted = 0;
  for (let trial = 0; trial < 1500; trial++) {
    const bytes = damagedFile(random);
    writeFileSync(file, bytes);
    try {
      const t = readJsonTable(file, () => {});
      expect(report('SELECT * FROM t', { t }).rows).toHaveLength(t.rows.length);
      const text = readTextFile(file);
      expect(plain(stringify(parseDocuments(text, file)))).toBe(plain(strictly(text)));
      accepted++;
    } catch (error) {
      if (!(error instanceof SelectCastError && error.message.includes(file)))
        throw new Error(JSON.stringify(String(bytes)), { cause: error });
    }
  }
  expect(accepted).toBeGreaterThan(250);
});

const nestedUnder = (nameLength, fields) =>
  `{"${'k'.repeat(nameLength)}": {${Array.from({ length: fields }, (_, n) => `"${n}": 1`)}}}`;

test.each([
  ['millions of empty objects', () => `[${'{},'.repeat(5e6)}]`, /1,500,000 objects and lists/],
  ['fields under a very long name', () => nestedUnder(20_000, 6000), /row 1: the name k+.* 10,000 characters/],
  ['many fields under a long name', () => nestedUnder(9000, 100_000), /128,000,000 characters/],
  ['a long text deep down', () => `${'{"a":'.repeat(31)}"${'x'.repeat(16e6)}"${'}'.repeat(31)}`, /128,000,000/],
])('a file with %s is refused before it fills the memory', (_, content, cause) => {
  expect(() => readJsonTable(scratchFile(content(), 't.json'), () => {})).toThrow(failure('limit', cause));
});
