import { messageOf } from '../base/errors.js';
import type { Log } from '../base/world.js';
import type { Interceptor, LinkInfo, LinkStages, Packet, Stage } from './stage.js';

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
  readonly #all: LinkStages[] = [];
  readonly #inbound: Stage[];
  readonly #outbound: Stage[];

  constructor(interceptors: readonly Interceptor[], link: LinkInfo, log: Log) {
    this.#log = log;
    for (const interceptor of interceptors) this.#quietly(() => this.#all.push({ ...interceptor(link) }));
    const guarded = (direction: 'inbound' | 'outbound'): Stage[] =>
      this.#all.flatMap(({ [direction]: stage }) => (stage ? this.#guard(stage) : []));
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
    for (const { close } of this.#all) this.#quietly(() => close?.());
  }

  /** A stage that throws passes the packet on: a broken meter must not cut a link. */
  #guard(stage: Stage): Stage {
    return (packet, next) => {
      let isSpent = false;
      let onward: void | Promise<void>;
      const once = (): void | Promise<void> => {
        if (isSpent) return onward;
        isSpent = true;
        onward = next();
        return onward;
      };
      const end = (): void | Promise<void> => {
        isSpent = true;
        return onward;
      };
      const fail = (error: unknown): void | Promise<void> => {
        this.#report(error);
        return once();
      };
      try {
        const running = stage(packet, once);
        return running instanceof Promise ? running.then(end, fail) : end();
      } catch (error) {
        return fail(error);
      }
    };
  }

  #quietly(work: () => unknown): void {
    try {
      work();
    } catch (error) {
      this.#report(error);
    }
  }

  #report(error: unknown): void {
    this.#log('warn', `a stage has thrown: ${messageOf(error)}`);
  }
}
