import type { Journal } from './journal.js';

/** `taken`: the host counts as having it. `handed`: a subscriber has had it, too. */
export type Stage = 'taken' | 'handed';

const SERIALS: Record<Stage, number> = { taken: 1, handed: 2 };

/** How far each retained send has got on this host. Each is a source of its own, since the journal forgets old runs. */
export class RetainedLedger {
  readonly #journal: Journal;

  constructor(journal: Journal) {
    this.#journal = journal;
  }

  has(id: string, stage: Stage): boolean {
    const isNoted = this.#journal.check(sourceOf(id), 0, SERIALS[stage]) !== 'new';
    return isNoted || (stage === 'taken' && this.has(id, 'handed'));
  }

  /** Synced, because the send is offered again after a power cut. */
  note(id: string, stage: Stage): void {
    this.#journal.add(sourceOf(id), 0, SERIALS[stage]);
    this.#journal.sync();
  }
}

function sourceOf(id: string): string {
  return `retained ${id}`;
}
