import { vi } from 'vitest';

/** `CHAOS_SEEDS=7` runs one seed, and `CHAOS_SEEDS=1-5000` many. */
export function chosenSeeds(usual) {
  if (!process.env.CHAOS_SEEDS) return usual;
  const [first, last = first] = process.env.CHAOS_SEEDS.split('-').map(Number);
  if (!(first <= last)) throw new Error('CHAOS_SEEDS is a number, or a range such as 1-5000');
  return Array.from({ length: last - first + 1 }, (_, at) => first + at);
}

/** Puts `wrong` in the place of a method. It is given the real one, and how often it has been called. */
export function plant(Class, name, wrong) {
  const real = Class.prototype[name];
  let calls = 0;
  vi.spyOn(Class.prototype, name).mockImplementation(function (...args) {
    return wrong.call(this, (...given) => real.apply(this, given), args, ++calls);
  });
}
