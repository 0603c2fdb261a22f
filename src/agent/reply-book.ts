import { LIMITS } from '../base/limits.js';
import { compareNames } from '../base/order.js';
import type { Reply } from './api.js';

const MAX_OUTPUT_CHARS = 64 * 1024 * 1024;

/** The replies of one `ask`, within bounds that its result admits to. */
export class ReplyBook {
  failed = 0;
  readonly #good: Reply[] = [];
  readonly #bad: Reply[] = [];
  #count = 0;
  #outputChars = 0;
  #emptied = 0;

  get isTruncated(): boolean {
    return this.#count > LIMITS.receiptEntries;
  }

  /** When not all fit, failures are kept first. */
  get replies(): Reply[] {
    return [...this.#bad, ...this.#good].slice(0, LIMITS.receiptEntries).sort((a, b) => compareNames(a.path, b.path));
  }

  get warnings(): string[] {
    if (this.#emptied === 0) return [];
    return [
      `the replies hold more than 64 MiB of output, so that of ${this.#emptied} hosts is left out: ask fewer hosts at a time, have the handler say less, or take each reply as it comes`,
    ];
  }

  add(reply: Reply): void {
    this.#count++;
    if (!reply.ok) this.failed++;
    const list = reply.ok ? this.#good : this.#bad;
    if (list.length >= LIMITS.receiptEntries) return;
    const { stdout_base64 = '', ...rest } = reply;
    const chars = reply.stdout.length + reply.stderr.length + stdout_base64.length;
    if (this.#outputChars + chars <= MAX_OUTPUT_CHARS) {
      this.#outputChars += chars;
      list.push(reply);
    } else {
      this.#emptied++;
      list.push({ ...rest, stdout: '', stderr: '', truncated: true });
    }
  }
}
