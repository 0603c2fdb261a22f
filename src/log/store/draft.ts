import type { Change } from '../../base/world.js';
import { encode } from '../../wire/codec.js';
import { type Holding, holdingKey, originKey } from './format.js';

/** The changes of one commit. They show in memory only once they are on disk. */
export class Draft {
  /** Null for one that is removed. */
  readonly changed = new Map<string, Holding | null>();
  readonly #holdings: ReadonlyMap<string, Holding>;
  readonly #changes: Change[] = [];

  constructor(holdings: ReadonlyMap<string, Holding>) {
    this.#holdings = holdings;
  }

  get changes(): Change[] {
    const holdings = [...this.changed].map(
      ([stream, holding]): Change => [holdingKey(stream), holding && encode(holding)],
    );
    return [...this.#changes, ...holdings];
  }

  holding(stream: string): Holding | undefined {
    return this.changed.has(stream) ? (this.changed.get(stream) ?? undefined) : this.#holdings.get(stream);
  }

  update(holding: Holding): void {
    this.changed.set(holding.stream, holding);
  }

  remove(stream: string): void {
    this.changed.set(stream, null);
    this.put(originKey(stream), null);
  }

  put(key: string, value: Uint8Array | null): void {
    this.#changes.push([key, value]);
  }
}
