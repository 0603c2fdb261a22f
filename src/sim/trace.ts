const number = new Float64Array(1);
const halves = new Int32Array(number.buffer);

/** A running hash of when how many bytes went from whom to whom. It leaves out the bytes, which hold signatures. */
export class Trace {
  #low = 0x811c9dc5 | 0;
  #high = 0x1b873593;

  record(atMs: number, from: number, to: number, bytes: number): void {
    number[0] = atMs;
    this.#mix(halves[0] as number);
    this.#mix(halves[1] as number);
    this.#mix(from);
    this.#mix(to);
    this.#mix(bytes);
  }

  get digest(): string {
    return [this.#high, this.#low].map((half) => (half >>> 0).toString(16).padStart(8, '0')).join('');
  }

  #mix(word: number): void {
    const low = Math.imul(this.#low ^ word, 0x9e3779b1);
    this.#low = low ^ (low >>> 15);
    const high = Math.imul(this.#high + this.#low, 0x85ebca6b);
    this.#high = high ^ (high >>> 13);
  }
}
