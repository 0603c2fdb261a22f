import type { Cancel, Clock } from './world.js';

/** One timer that many can ask for. The earliest wish counts. */
export class Alarm {
  readonly #clock: Clock;
  readonly #ring: () => void;
  #set: { readonly atMs: number; readonly cancel: Cancel } | undefined;

  constructor(clock: Clock, ring: () => void) {
    this.#clock = clock;
    this.#ring = ring;
  }

  ringIn(delayMs: number): void {
    const atMs = this.#clock.now() + delayMs;
    if (this.#set && this.#set.atMs <= atMs) return;
    this.cancel();
    const cancel = this.#clock.after(delayMs, () => {
      this.#set = undefined;
      this.#ring();
    });
    this.#set = { atMs, cancel };
  }

  cancel(): void {
    this.#set?.cancel();
    this.#set = undefined;
  }
}
