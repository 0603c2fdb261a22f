import { type Diary, DURABLE } from './load.js';
import type { Casting } from './roles.js';

/** All agents' diaries. It outlives them, so it also sees a message that comes again after a restart. */
export class Ledger {
  readonly calls = new Map<string, number>();
  readonly errors = new Map<string, number>();
  readonly confirmed: string[] = [];
  readonly #taken = new Set<string>();
  reportedLost = 0;

  get deliveries(): number {
    return this.#taken.size;
  }

  /** Fails the benchmark on a message that came twice, or to the wrong subscriber. */
  enter({ path }: Casting, { calls, errors, taken, misdelivered, confirmed, gaps }: Diary): void {
    if (misdelivered.length > 0) throw new Error(`${path} got what was not meant for it: ${misdelivered[0]}`);
    for (const [subscription, id] of taken) {
      const key = keyOf(path, subscription, id);
      if (this.#taken.has(key)) throw new Error(`a message came twice: ${key}`);
      this.#taken.add(key);
    }
    for (const call of calls) this.calls.set(call, (this.calls.get(call) ?? 0) + 1);
    for (const error of errors) this.errors.set(error, (this.errors.get(error) ?? 0) + 1);
    for (const count of gaps) this.reportedLost += count;
    this.confirmed.push(...confirmed);
  }

  /** How many confirmed logged messages have yet to reach this long-lived host's durable subscription. */
  owedTo({ path }: Casting): number {
    return this.confirmed.filter((id) => !this.#taken.has(keyOf(path, DURABLE, id))).length;
  }
}

function keyOf(path: string, subscription: string, id: string): string {
  return `${path} ${subscription} ${id}`;
}
