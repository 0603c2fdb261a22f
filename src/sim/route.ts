import { UsageError } from '../base/errors.js';
import { type Machine, noTraffic, type Traffic } from './machine.js';

export interface LinkShape {
  /** One way. */
  readonly delayMs: number;
  /** Each packet takes up to this much longer. */
  readonly jitterMs: number;
  /** The chance that a packet is lost, from 0 to 1. */
  readonly loss: number;
  /** In each direction between two hosts, shared by their connections. */
  readonly bytesPerSecond: number;
}

export type ShapeOptions = { readonly [K in keyof LinkShape]?: LinkShape[K] | undefined };

export const LAN: LinkShape = { delayMs: 1, jitterMs: 0.5, loss: 0, bytesPerSecond: Number.POSITIVE_INFINITY };

export function reshape(shape: LinkShape, changes: ShapeOptions): LinkShape {
  const { delayMs = shape.delayMs, jitterMs = shape.jitterMs } = changes;
  const { loss = shape.loss, bytesPerSecond = shape.bytesPerSecond } = changes;
  if (![delayMs, jitterMs].every((ms) => Number.isFinite(ms) && ms >= 0)) {
    throw new UsageError('delay and jitter are milliseconds, 0 or more');
  }
  if (!(loss >= 0 && loss <= 1)) throw new UsageError('loss is a chance from 0 to 1, such as 0.05');
  if (!(bytesPerSecond > 0)) throw new UsageError('bandwidth is a positive number of bytes a second');
  return { delayMs, jitterMs, loss, bytesPerSecond };
}

/** One direction between two machines. */
export class Route {
  readonly from: Machine;
  readonly to: Machine;
  readonly traffic: Traffic = noTraffic();
  shape: LinkShape;
  #busyUntilMs = 0;

  constructor(from: Machine, to: Machine, shape: LinkShape) {
    this.from = from;
    this.to = to;
    this.shape = shape;
  }

  countDial(): void {
    this.traffic.dials++;
    this.from.sent.dials++;
  }

  countWrite(bytes: number): void {
    for (const traffic of [this.traffic, this.from.sent]) {
      traffic.writes++;
      traffic.bytes += bytes;
    }
  }

  /** Queues `bytes` behind what is already waiting for the wire, and returns when the last of them will have left. */
  reserve(nowMs: number, bytes: number): number {
    this.#busyUntilMs = Math.max(this.#busyUntilMs, nowMs) + (1000 * bytes) / this.shape.bytesPerSecond;
    return this.#busyUntilMs;
  }
}
