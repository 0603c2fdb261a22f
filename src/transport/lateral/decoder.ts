import type { Clock } from '../../base/world.js';
import { type RepairDatagram, xorInto } from './datagram.js';

const MAX_KEPT = 1024;
const KEEP_MS = 4000;

/** What is left of a repair once all that is known has been taken out of it. */
interface Residue {
  lacking: number[];
  readonly xor: Buffer;
  readonly atMs: number;
}

export interface DecoderEvents {
  pieceOf(id: number): Buffer | undefined;
  /** A repair names a piece that is not here. */
  lacks(id: number): void;
  /** Still padded. Returns the piece, or undefined if it is nonsense. */
  rebuilt(id: number, padded: Buffer): Buffer | undefined;
}

/** Rebuilds pieces from repairs. Those that lack several are kept, and combined with what comes later (Ricochet §4.2.8). */
export class Decoder {
  readonly #clock: Clock;
  readonly #events: DecoderEvents;
  /** Oldest first. */
  readonly #kept = new Set<Residue>();
  readonly #lacking = new Map<number, Set<Residue>>();
  /** Kept repairs that have changed, and have to be looked at again. */
  readonly #changed = new Set<Residue>();

  constructor(clock: Clock, events: DecoderEvents) {
    this.#clock = clock;
    this.#events = events;
  }

  takeRepair({ ids, xor }: Pick<RepairDatagram, 'ids' | 'xor'>): void {
    const pieces = ids.map((id) => this.#events.pieceOf(id));
    const lacking = ids.filter((_, at) => !pieces[at]);
    if (lacking.length === 0 || pieces.some((piece) => piece && piece.length > xor.length)) return;
    for (const piece of pieces) if (piece) xorInto(xor, piece);
    for (const id of lacking) this.#events.lacks(id);

    const residue = { lacking, xor, atMs: this.#clock.now() };
    for (const oldest of this.#kept) {
      if (this.#kept.size < MAX_KEPT && residue.atMs - oldest.atMs < KEEP_MS) break;
      this.#drop(oldest);
    }
    this.#kept.add(residue);
    for (const id of lacking) this.#lacking.set(id, (this.#lacking.get(id) ?? new Set()).add(residue));
    this.#changed.add(residue);
    this.#solve();
  }

  takePiece(id: number, piece: Buffer): void {
    if (!this.#lacking.has(id)) return;
    this.#cancelOut(id, piece);
    this.#solve();
  }

  #solve(): void {
    for (const residue of this.#changed) {
      this.#changed.delete(residue);
      const [id, another] = residue.lacking;
      if (another !== undefined) {
        this.#combine(residue);
        continue;
      }
      this.#drop(residue);
      const piece = id === undefined ? undefined : this.#events.rebuilt(id, residue.xor);
      if (piece) this.#cancelOut(id as number, piece);
    }
  }

  #cancelOut(id: number, piece: Buffer): void {
    for (const residue of [...(this.#lacking.get(id) ?? [])]) this.#subtract(residue, [id], piece);
  }

  /** Where one repair lacks all that another does, it is left with only the difference. */
  #combine(residue: Residue): void {
    const covers = (a: Residue, b: Residue): boolean => b.lacking.every((id) => a.lacking.includes(id));
    for (const other of new Set(residue.lacking.flatMap((id) => [...(this.#lacking.get(id) ?? [])]))) {
      if (other === residue) continue;
      if (covers(other, residue)) this.#subtract(other, residue.lacking, residue.xor);
      else if (covers(residue, other)) return void this.#subtract(residue, other.lacking, other.xor);
    }
  }

  /** Whatever `bytes` has past the residue's own length is padding, since the residue held those pieces too. */
  #subtract(residue: Residue, ids: readonly number[], bytes: Buffer): void {
    xorInto(residue.xor, bytes.subarray(0, residue.xor.length));
    for (const id of ids) this.#unlist(residue, id);
    residue.lacking = residue.lacking.filter((id) => !ids.includes(id));
    this.#changed.add(residue);
  }

  #drop(residue: Residue): void {
    this.#kept.delete(residue);
    for (const id of residue.lacking) this.#unlist(residue, id);
  }

  #unlist(residue: Residue, id: number): void {
    const residues = this.#lacking.get(id);
    if (residues?.delete(residue) && residues.size === 0) this.#lacking.delete(id);
  }
}
