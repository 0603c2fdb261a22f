import { UsageError } from '../base/errors.js';
import { HOUR_MS, MINUTE_MS } from '../base/time.js';
import { checkOptions } from './calls.js';

const MiB = 1024 * 1024;

/** What an agent may hold of streams. */
export interface Buffers {
  /** Bytes of the NAK store: 64 MiB. More repairs a longer outage of a fast stream. */
  readonly repair?: number | undefined;
  /** How long the NAK store keeps a packet, in milliseconds: a minute. */
  readonly repairAge?: number | undefined;
  /** Bytes waiting for one link: 80 MiB. Links share their copies. Less sheds a burst sooner. */
  readonly link?: number | undefined;
  /** Bytes that one subscription has not read: 64 MiB. Each of its streams may hold as much while it waits for a repair. */
  readonly subscriber?: number | undefined;
}

export type BufferSizes = { readonly [K in keyof Buffers]-?: number };

export function parseBuffers(given: Buffers = {}): BufferSizes {
  checkOptions(given, ['repair', 'repairAge', 'link', 'subscriber']);
  const { repair = 64 * MiB, repairAge = MINUTE_MS, link = 80 * MiB, subscriber = 64 * MiB } = given;
  const check = (name: string, value: number, least: number, most: number, unit: string): number => {
    if (typeof value === 'number' && value >= least && value <= most) return value;
    throw new UsageError(`the buffer "${name}" is from ${least} to ${most} ${unit}, and not ${JSON.stringify(value)}`);
  };
  return {
    repair: check('repair', repair, 0, 16_384 * MiB, 'bytes'),
    repairAge: check('repairAge', repairAge, 1, HOUR_MS, 'milliseconds'),
    // Each has to take the largest message.
    link: check('link', link, 2 * MiB, 16_384 * MiB, 'bytes'),
    subscriber: check('subscriber', subscriber, 2 * MiB, 16_384 * MiB, 'bytes'),
  };
}
