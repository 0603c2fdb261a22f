import type { Standing } from '../fair-queue.js';
import type { Link } from '../link.js';
import { Pages } from './pages.js';
import { SEGMENT } from './protocol.js';

/** A little over a link's own window. The rest waits here, where small writes merge. */
const MAX_POSTED_BYTES = 768 * 1024;
const POST_OVERHEAD_BYTES = 1024;

/** One pass over the unacknowledged bytes, in order and on one link. */
interface Pass {
  readonly link: Link;
  offset: number;
  postedBytes: number;
}

/** What one end has written, kept until the other agent has acknowledged it. */
export class Outflow {
  readonly #id: number;
  readonly #standing: Standing;
  readonly #onLoss: () => void;
  readonly #pages = new Pages();
  #hasEnded = false;
  #acknowledged = 0;
  #pass: Pass | undefined;

  /** `onLoss` is told when a segment has not got through. Nothing more is sent then, until `resume`. */
  constructor(id: number, onLoss: () => void) {
    this.#id = id;
    this.#standing = { flow: `unicast ${id}`, rank: 0, mayShed: false, maxWaitMs: Number.POSITIVE_INFINITY };
    this.#onLoss = onLoss;
  }

  get link(): Link | undefined {
    return this.#pass?.link;
  }

  get isBusy(): boolean {
    return (this.#pass?.postedBytes ?? 0) > 0;
  }

  write(bytes: Uint8Array): void {
    this.#pages.append(bytes);
    this.#send();
  }

  end(): void {
    this.#hasEnded = true;
    this.#send();
  }

  acknowledge(received: number): void {
    this.#acknowledged = Math.max(this.#acknowledged, Math.min(received, this.#length));
    this.#pages.release(this.#acknowledged);
  }

  /** Goes back to the last acknowledged offset. */
  resume(link: Link): void {
    this.#pass = { link, offset: this.#acknowledged, postedBytes: 0 };
    this.#send();
  }

  halt(): void {
    this.#pass = undefined;
  }

  get #length(): number {
    return this.#pages.end + Number(this.#hasEnded);
  }

  #send(): void {
    const pass = this.#pass;
    if (!pass) return;
    // An earlier link may still have delivered some.
    pass.offset = Math.max(pass.offset, this.#acknowledged);
    while (pass.offset < this.#length && pass.postedBytes < MAX_POSTED_BYTES) void this.#postNext(pass);
  }

  async #postNext(pass: Pass): Promise<void> {
    const { link, offset } = pass;
    const bytes = offset < this.#pages.end ? this.#pages.read(offset) : null;
    const length = bytes?.length ?? 1;
    const isWanted = (): boolean => this.#pass === pass;
    pass.offset += length;
    pass.postedBytes += length + POST_OVERHEAD_BYTES;
    const options = { bytes: length, standing: this.#standing, isWanted };
    const posted = await link.post(SEGMENT, () => ({ id: this.#id, offset, bytes }), options);
    pass.postedBytes -= length + POST_OVERHEAD_BYTES;
    if (!isWanted()) return;
    if (posted === 'taken') return this.#send();
    this.halt();
    this.#onLoss();
  }
}
