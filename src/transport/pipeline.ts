import { messageOf } from '../base/errors.js';
import { isObject } from '../base/objects.js';
import type { Cancel, Log } from '../base/world.js';
import type { Interceptor, LinkInfo, LinkStages, Packet, Stage } from './stage.js';

/** A rate limit holds a packet for less, unless it is too low to be of use. */
const STUCK_MS = 10_000;
const PARTS: readonly string[] = ['inbound', 'outbound', 'close'];

/** One stage that runs all of `stages` in turn. */
export function chain<P>(stages: readonly Stage<P>[]): Stage<P> {
  return (packet, end) => {
    const from = (at: number): void | Promise<void> => {
      const stage = stages[at];
      return stage ? stage(packet, () => from(at + 1)) : end();
    };
    return from(0);
  };
}

/** Users' stages on one link. Whatever they do, a packet is passed on at most once, and a drop is noticed. */
export class UserStages {
  readonly #log: Log;
  readonly #link: LinkInfo;
  /** In the order of the interceptors. */
  readonly #all: LinkStages[];
  readonly #inbound: Stage[];
  readonly #outbound: Stage[];

  constructor(interceptors: readonly Interceptor[], link: LinkInfo, log: Log) {
    this.#log = log;
    this.#link = link;
    this.#all = interceptors.map(
      (interceptor, at) => this.#quietly(at, () => this.#vetted(interceptor(link), at)) ?? {},
    );
    const guarded = (direction: 'inbound' | 'outbound'): Stage[] =>
      this.#all.flatMap(({ [direction]: stage }, at) => (stage ? this.#guard(stage, at) : []));
    this.#inbound = guarded('inbound');
    this.#outbound = guarded('outbound');
  }

  get hasInbound(): boolean {
    return this.#inbound.length > 0;
  }

  run(
    direction: 'inbound' | 'outbound',
    packet: Packet,
    pass: () => void | Promise<void>,
    drop: () => void,
  ): void | Promise<void> {
    const stages = direction === 'inbound' ? this.#inbound : this.#outbound;
    if (stages.length === 0) return pass();
    let hasPassed = false;
    const end = (): void => void (hasPassed || drop());
    const running = chain(stages)(Object.freeze(packet), () => {
      hasPassed = true;
      return pass();
    });
    return running ? running.then(end) : end();
  }

  close(): void {
    for (const [at, { close }] of this.#all.entries()) this.#quietly(at, () => close?.());
  }

  /** A class instance, a promise or a misspelt name would let every packet through, and nobody would know. */
  #vetted(given: LinkStages | undefined, at: number): LinkStages {
    const stages = { ...given };
    const names = Object.keys(stages);
    const isPlain = isObject(given) && PARTS.every((name) => name in stages || !(name in given));
    if (given && (!isPlain || (names.length > 0 && !names.some((name) => PARTS.includes(name))))) {
      this.#warn(at, `is ignored, wholly or in part: it has to give a plain object with any of ${PARTS.join(', ')}`);
    }
    return stages;
  }

  /** A stage that throws passes the packet on: a broken meter must not cut a link. */
  #guard(stage: Stage, at: number): Stage {
    return (packet, next) => {
      let fate: 'held' | 'passed' | 'dropped' = 'held';
      let onward: void | Promise<void>;
      let cancelAlarm: Cancel | undefined;
      const once = (): void | Promise<void> => {
        if (fate === 'dropped') this.#warn(at, 'called next after it had ended, and so has dropped the packet');
        if (fate !== 'held') return onward;
        fate = 'passed';
        cancelAlarm?.();
        onward = next();
        return onward;
      };
      const end = (): void | Promise<void> => {
        if (fate === 'held') fate = 'dropped';
        cancelAlarm?.();
        return onward;
      };
      const fail = (error: unknown): void | Promise<void> => {
        this.#warn(at, `has thrown: ${messageOf(error)}`);
        return once();
      };
      try {
        const running = stage(packet, once);
        if (!(running instanceof Promise)) return end();
        const alarm = (): void => this.#warn(at, `has held a packet for ${STUCK_MS / 1000} s, and all behind it`);
        if (fate === 'held') cancelAlarm = this.#link.clock.after(STUCK_MS, alarm);
        return running.then(end, fail);
      } catch (error) {
        return fail(error);
      }
    };
  }

  #quietly<T>(at: number, work: () => T): T | undefined {
    try {
      return work();
    } catch (error) {
      this.#warn(at, `has thrown: ${messageOf(error)}`);
      return undefined;
    }
  }

  #warn(at: number, what: string): void {
    this.#log('warn', `stage ${at + 1} on the link to ${this.#link.peer} ${what}`);
  }
}
