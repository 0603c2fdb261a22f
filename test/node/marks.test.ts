// In a process of its own, since loading msgpackr's native decoder, as lmdb does, cannot be undone.
import * as v from 'valibot';
import { describe, expect, test } from 'vitest';
import { decode, encode } from '../../src/wire/codec.js';

describe.each(['msgpackr/unpack', 'msgpackr'])('with %s loaded', (module) => {
  test.each([0, 40, 61, 62, 300, 70_000])(
    'a text keeps its leading byte-order marks, before %i letters',
    async (length) => {
      await import(module);
      const text = `\ufeff${'a'.repeat(length)}`;
      const value = [text, { [text]: Buffer.from(text), twice: `\ufeff${text}` }, `\uffef${text}`];
      expect(decode(encode(value), v.unknown())).toEqual(value);
    },
  );
});
