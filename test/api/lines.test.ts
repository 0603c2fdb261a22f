import { Readable } from 'node:stream';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { splitLines } from '../../src/api/lines.js';

async function split(chunks, maxBytes) {
  const lines = [];
  const source = Readable.from(chunks.map((chunk) => Buffer.from(chunk)));
  try {
    for await (const batch of splitLines(source, maxBytes, () => new Error('too long')))
      lines.push(...batch.map(String));
  } catch (error) {
    lines.push(error.message);
  }
  return lines;
}

test('the lines, up to the first that is too long, do not depend on where the chunks end', async () => {
  const chunk = fc.string({ unit: fc.constantFrom('a', 'b', '\n'), maxLength: 12 });
  await fc.assert(
    fc.asyncProperty(fc.array(chunk), async (chunks) => {
      const lines = chunks.join('').split('\n');
      if (lines.at(-1) === '') lines.pop();
      const overlong = lines.findIndex((line) => line.length > 6);
      expect(await split(chunks, 6)).toEqual(overlong < 0 ? lines : [...lines.slice(0, overlong), 'too long']);
    }),
    { seed: 1, numRuns: 500 },
  );
});
