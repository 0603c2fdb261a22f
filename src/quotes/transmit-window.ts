import { Fifo } from '../base/fifo.js';
import type { Update } from './update.js';

/**
 * Undoes the shuffling of the rings (Terracast §5.2). An update is ready when it has a layer and is the oldest of its
 * lane. Lanes are linked lists in place of the thesis's numbers, so that a dropped update leaves nothing behind.
 */
export class TransmitWindow {
  /** By layer. */
  readonly #ready: Fifo<Update>[];
  #readyCount = 0;
  #nextLayer: number;

  constructor(layers: number) {
    this.#ready = Array.from({ length: layers }, () => new Fifo());
    this.#nextLayer = layers - 1;
  }

  get hasReady(): boolean {
    return this.#readyCount > 0;
  }

  /** Later updates of its lane will wait for this one. */
  expect(update: Update): void {
    const { lane } = update;
    update.older = lane.newest;
    if (lane.newest) lane.newest.newer = update;
    lane.newest = update;
  }

  admit(update: Update, layer: number): void {
    update.layer = layer;
    this.#offer(update);
  }

  /** Nothing waits for this update any more. */
  forget({ lane, older, newer }: Update): void {
    if (older) older.newer = newer;
    if (newer) {
      newer.older = older;
      this.#offer(newer);
    } else {
      lane.newest = older;
    }
  }

  /**
   * Stays on a layer for as long as order allows, since each change costs the stream a signature, and works downward,
   * since older updates are higher. If `write` throws, its update stays, and the next call begins with the next layer.
   */
  drain(write: (update: Update, layer: number) => void): void {
    const top = this.#ready.length - 1;
    while (this.hasReady) {
      const layer = this.#nextLayer;
      this.#nextLayer = layer === 0 ? top : layer - 1;
      const ready = this.#ready[layer] as Fifo<Update>;
      for (let update = ready.first; update; update = ready.first) {
        write(update, layer);
        ready.shift();
        this.#readyCount--;
        this.forget(update);
      }
    }
    this.#nextLayer = top;
  }

  #offer(update: Update): void {
    if (update.older || update.layer === undefined) return;
    this.#ready[update.layer]?.push(update);
    this.#readyCount++;
  }
}
