import { join } from 'node:path';
import { createAuthority } from 'selectcast';
import type { Children } from '../children.js';
import { cpuMs } from '../membership/idle.js';
import { inTurn } from '../waiting.js';
import { startWorker, type WorkerOf } from '../workers.js';
import { Ledger } from './ledger.js';
import type { Casting } from './roles.js';
import type { Jobs, Usage } from './worker.js';

const WORKER = new URL('worker.js', import.meta.url);
const STARTS_AT_ONCE = 8;

interface Member {
  readonly casting: Casting;
  readonly worker: WorkerOf<Jobs>;
  readonly address: string;
  readonly run: number;
}

export interface Sample extends Usage {
  readonly path: string;
  readonly run: number;
}

export interface Pace {
  /** Between two calls of one agent. */
  readonly gapMs: { readonly longLived: number; readonly mortal: number };
  readonly logAgeMs: number;
}

/** The soak's processes. One method runs at a time. */
export class Fleet {
  readonly ledger = new Ledger();
  readonly #children: Children;
  readonly #pace: Pace;
  /** The latest life of each host. */
  readonly #members: Member[] = [];
  #cpuOfDeadMs = 0;

  constructor(children: Children, pace: Pace) {
    this.#children = children;
    this.#pace = pace;
  }

  get cpuMs(): number {
    return this.#members.reduce((sum, { worker }) => sum + cpuMs(worker.child.pid as number), this.#cpuOfDeadMs);
  }

  async start(castings: readonly Casting[]): Promise<void> {
    const authority = await createAuthority();
    for (const casting of castings) {
      await authority.issue(casting.path, {
        dir: this.#dirOf(casting),
        rights: casting.isAdmin ? ['admin'] : ['send'],
      });
    }
    await this.#launch(castings[0] as Casting);
    for (let at = 1; at < castings.length; at += STARTS_AT_ONCE) {
      await Promise.all(castings.slice(at, at + STARTS_AT_ONCE).map((casting) => this.#launch(casting)));
    }
    await inTurn(this.#members, (member) => this.#setToWork(member));
  }

  async restart({ index }: Casting, isClean: boolean, whileDown: () => Promise<void>): Promise<void> {
    const { casting, worker } = this.#members[index] as Member;
    if (isClean) await worker.do('close');
    this.ledger.enter(casting, await worker.do('diary'));
    this.#cpuOfDeadMs += cpuMs(worker.child.pid as number);
    await this.#children.kill(worker.child);
    await whileDown();
    await this.#setToWork(await this.#launch(casting));
  }

  async readDiaries(): Promise<void> {
    for (const { casting, worker } of this.#members) this.ledger.enter(casting, await worker.do('diary'));
  }

  async sample(withMortal: boolean): Promise<Sample[]> {
    await this.readDiaries();
    const sampled = this.#members.filter(({ casting }) => withMortal || casting.isLongLived);
    return inTurn(sampled, async ({ casting: { path }, run, worker }) => ({
      path,
      run,
      ...(await worker.do('usage')),
    }));
  }

  async rest(): Promise<void> {
    await Promise.all(this.#members.map(({ worker }) => worker.do('rest')));
  }

  #setToWork({ casting, worker }: Member): Promise<void> {
    return worker.do('work', this.#pace.gapMs[casting.isLongLived ? 'longLived' : 'mortal']);
  }

  async #launch(casting: Casting): Promise<Member> {
    const before = this.#members[casting.index];
    const run = before ? before.run + 1 : 0;
    const worker = startWorker<Jobs>(this.#children, WORKER, ['--expose-gc']);
    const address = await worker.do('open', {
      casting,
      run,
      dir: this.#dirOf(casting),
      // On a loopback address of its own, nobody takes a host's port while it is down.
      listen: before?.address ?? `127.77.0.${casting.index + 1}:0`,
      join: this.#members.slice(0, 1).map((seed) => seed.address),
      logAgeMs: this.#pace.logAgeMs,
    });
    const member = { casting, worker, address, run };
    this.#members[casting.index] = member;
    return member;
  }

  #dirOf({ index }: Casting): string {
    return join(this.#children.folder, String(index));
  }
}
