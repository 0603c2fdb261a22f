import type { BatchStart, Reply } from '../../agent/api.js';
import { inform } from '../output.js';
import { shorten } from '../table.js';
import { compactHosts } from './host-list.js';

const REDRAW_MS = 100;
const CLEAR_LINE = '\r\x1b[K';

/** How far an `ask` has come. On standard error it is one live line for a terminal, and else a line for each batch. */
export class Progress {
  readonly isLive = Boolean(process.stderr.isTTY) && process.env.TERM !== 'dumb';
  /** Hosts of a batch that have yet to reply. */
  readonly awaited = new Set<string>();
  batch: BatchStart | undefined;
  answered = 0;
  failed = 0;
  #total: number | undefined;
  readonly #startedAt = performance.now();
  readonly #redraw = this.isLive ? setInterval(() => this.#draw(), REDRAW_MS) : undefined;

  get hasBegun(): boolean {
    return this.batch !== undefined || this.answered > 0;
  }

  expect(total: number): void {
    this.#total = total;
  }

  began(batch: BatchStart): void {
    this.batch = batch;
    for (const path of batch.hosts) this.awaited.add(path);
    if (!this.isLive) inform(`batch ${batch.number} of ${batch.of}: ${compactHosts(batch.hosts)}`);
  }

  replied({ path, ok }: Reply): void {
    this.awaited.delete(path);
    this.answered++;
    if (!ok) this.failed++;
  }

  end(): void {
    clearInterval(this.#redraw);
    if (this.isLive) process.stderr.write(CLEAR_LINE);
  }

  #draw(): void {
    const { batch, answered, failed } = this;
    const parts = [
      batch && `batch ${batch.number} of ${batch.of}`,
      `${answered}${this.#total === undefined ? '' : ` of ${Math.max(this.#total, answered)}`} replied`,
      failed > 0 && `${failed} failed`,
      `${Math.floor((performance.now() - this.#startedAt) / 1000)}s`,
    ];
    // A line that wraps could not be drawn over.
    process.stderr.write(CLEAR_LINE + shorten(parts.filter(Boolean).join(', '), (process.stderr.columns || 80) - 1));
  }
}
