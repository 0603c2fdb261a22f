import { shown, UsageError } from '../base/errors.js';
import { HOUR_MS, MINUTE_MS } from '../base/time.js';
import type { Retention } from '../log/store/retention.js';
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
  return {
    repair: check('the buffer "repair"', repair, 0, 16_384 * MiB, 'bytes'),
    repairAge: check('the buffer "repairAge"', repairAge, 1, HOUR_MS, 'milliseconds'),
    // Each has to take the largest message.
    link: check('the buffer "link"', link, 2 * MiB, 16_384 * MiB, 'bytes'),
    subscriber: check('the buffer "subscriber"', subscriber, 2 * MiB, 16_384 * MiB, 'bytes'),
  };
}

/** What an agent keeps of logged messages, as a log server. Past either, the oldest go. */
export interface RetentionOptions {
  /** 1 GiB unless given. */
  readonly bytes?: number | undefined;
  /** In milliseconds: 7 days unless given. */
  readonly age?: number | undefined;
}

export function parseRetention(given: RetentionOptions = {}): Retention {
  checkOptions(given, ['bytes', 'age']);
  const { bytes = 1024 * MiB, age = 7 * 24 * HOUR_MS } = given;
  return {
    maxBytes: check('the retention "bytes"', bytes, 4 * MiB, 2 ** 40, 'bytes'),
    maxAgeMs: check('the retention "age"', age, 1000, 3650 * 24 * HOUR_MS, 'milliseconds'),
  };
}

function check(what: string, value: number, least: number, most: number, unit: string): number {
  if (typeof value === 'number' && value >= least && value <= most) return value;
  throw new UsageError(`${what} is from ${least} to ${most} ${unit}, and not ${shown(value)}`);
}
