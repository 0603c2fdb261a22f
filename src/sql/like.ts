import { spend } from './effort.js';
import type { LikeOptions } from './syntax.js';

const ANY_RUN = -1;
const ANY_CHARACTER = -2;

export class LikePattern {
  /** Code points and wildcards. */
  readonly #parts: number[] = [];
  readonly #ignoreCase: boolean;
  /** Every match starts with exactly this. */
  readonly prefix: string = '';
  /** Whether, in turn, everything that starts with the prefix matches. */
  readonly isPrefixTest: boolean;

  constructor(pattern: string, options: LikeOptions) {
    spend(4 * pattern.length);
    this.#ignoreCase = options.ignoreCase;
    const characters = [...pattern];
    let prefixParts = 0;
    for (let i = 0; i < characters.length; i++) {
      const escaped = characters[i] === options.escape && i + 1 < characters.length;
      const character = characters[escaped ? ++i : i] as string;
      if (escaped || (character !== '%' && character !== '_')) {
        if (prefixParts === this.#parts.length && !options.ignoreCase) {
          this.prefix += character;
          prefixParts++;
        }
        this.#parts.push(this.#folded(character.codePointAt(0) as number));
      } else if (character === '_') {
        this.#parts.push(ANY_CHARACTER);
      } else if (this.#parts.at(-1) !== ANY_RUN) {
        this.#parts.push(ANY_RUN);
      }
    }
    this.isPrefixTest = this.#parts.length === prefixParts + 1 && this.#parts[prefixParts] === ANY_RUN;
  }

  /** Only the latest `%` is ever reconsidered, so the steps are at most the product of the two lengths. */
  matches(text: string): boolean {
    const parts = this.#parts;
    let part = 0;
    let partAfterRun = -1;
    let runEnd = 0;
    for (let at = 0; at < text.length; ) {
      spend(1);
      const codePoint = text.codePointAt(at) as number;
      if (parts[part] === ANY_RUN) {
        if (++part === parts.length) return true;
        partAfterRun = part;
        runEnd = at;
      } else if (parts[part] === ANY_CHARACTER || parts[part] === this.#folded(codePoint)) {
        part++;
        at += unitsOf(codePoint);
      } else if (partAfterRun >= 0) {
        runEnd += unitsOf(text.codePointAt(runEnd) as number);
        part = partAfterRun;
        at = runEnd;
      } else {
        return false;
      }
    }
    return (parts[part] === ANY_RUN ? part + 1 : part) === parts.length;
  }

  #folded(codePoint: number): number {
    if (!this.#ignoreCase) return codePoint;
    if (codePoint < 0x80) return codePoint >= 0x41 && codePoint <= 0x5a ? codePoint + 0x20 : codePoint;
    spend(8);
    return String.fromCodePoint(codePoint).toLowerCase().codePointAt(0) as number;
  }
}

function unitsOf(codePoint: number): number {
  return codePoint > 0xffff ? 2 : 1;
}
