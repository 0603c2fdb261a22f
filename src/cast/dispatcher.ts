import { BusyError } from '../base/errors.js';
import { framed } from '../base/framing.js';
import type { Directory } from '../directory/directory.js';
import { type Batch, type BatchHeader, sealBatch } from '../transport/batch.js';

const MAX_OPEN = 4096;
const MAX_OPEN_BYTES = 64 * 1024 * 1024;

/** Signs the lone messages of one delivery, and bounds how many of them wait for their answers. */
export class Dispatcher {
  readonly #directory: Directory;
  readonly #delivery: string;
  #lastSerial = 0;
  #open = 0;
  #openBytes = 0;

  constructor(directory: Directory, delivery: string) {
    this.#directory = directory;
    this.#delivery = delivery;
  }

  async dispatch<T>(
    message: Uint8Array,
    fields: Omit<BatchHeader, 'run' | 'delivery' | 'serial'>,
    carry: (batch: Batch) => Promise<T>,
  ): Promise<T> {
    const { own, context } = this.#directory;
    const delivery = this.#delivery;
    if (this.#open >= MAX_OPEN || this.#openBytes >= MAX_OPEN_BYTES) {
      throw new BusyError(`an agent has at most ${MAX_OPEN} ${delivery}s, or 64 MiB, waiting for their receipts`);
    }
    const header = { ...fields, run: own.incarnation, delivery, serial: ++this.#lastSerial };
    const batch = sealBatch(context.credentials.signer, header, framed(message), 1);
    this.#open++;
    this.#openBytes += batch.body.length;
    try {
      return await carry(batch);
    } finally {
      this.#open--;
      this.#openBytes -= batch.body.length;
    }
  }
}
