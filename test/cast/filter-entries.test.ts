import fc from 'fast-check';
import { expect, test } from 'vitest';
import { BloomFilter, bloomKey } from '../../src/base/bloom.js';
import { FilterEntries } from '../../src/cast/filter-entries.js';

test('the filter is that of the entries in use, whenever it is read', () => {
  const steps = fc.array(fc.tuple(fc.constantFrom('use', 'use', 'release', 'read'), fc.constantFrom(...'abcde')), {
    size: 'medium',
  });
  fc.assert(
    fc.property(steps, (script) => {
      const [entries, inUse] = [new FilterEntries(), []];
      for (const [step, text] of [...script, ['read']]) {
        if (step === 'read') {
          expect(entries.filter?.encode()).toEqual(
            inUse.length > 0 ? BloomFilter.of(inUse.map(bloomKey)).encode() : undefined,
          );
          continue;
        }
        const was = inUse.includes(text);
        if (step === 'use') inUse.push(text);
        else if (was) inUse.splice(inUse.indexOf(text), 1);
        expect(entries[step](text)).toBe(was !== inUse.includes(text));
      }
    }),
  );
});
