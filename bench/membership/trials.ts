import type { Children } from '../children.js';
import { eventually, inTurn, nowMs, range, sleep, within } from '../waiting.js';
import type { Daemon, Observer } from './cluster.js';

interface Watched extends Daemon {
  readonly observer: Observer;
}

/** News reached the last agent between the two: when the last question was asked, and when it was answered. */
export interface Spread {
  readonly askedMs: number;
  readonly answeredMs: number;
}

export interface Delivery {
  /** Infinite if some agent never got the message, or its answer never came. */
  readonly lastMs: number;
  readonly arrived: number;
}

/** A question that the product cannot put is undefined. */
export type Round = Readonly<Record<'message' | 'query' | 'ask', Delivery | undefined>>;

const MESSAGE_BYTES = 100;
const MESSAGE_LIMIT_MS = 10_000;
const SPREAD_LIMIT_MS = 120_000;
const POLL_MS = 10;
/** Lets the retransmissions of one trial die down before the next. */
export const REST_MS = 1000;
/** Shares no factor with the size of a fleet, so that steps of this length visit every host and hop between zones. */
const STRIDE = 23;

/** The same experiments, for whichever product the daemons run. */
export class Trials {
  readonly #children: Children;
  #alive: Watched[];
  #turn = 0;
  #onArrival = (_name: string, _text: string) => {};

  /** Attaches to every agent, and waits until all count all. */
  static async open(children: Children, daemons: readonly Daemon[]): Promise<Trials> {
    const watched = await inTurn(daemons, async (daemon) => ({ ...daemon, observer: await daemon.observe() }));
    const trials = new Trials(children, watched);
    await trials.#agreement();
    return trials;
  }

  private constructor(children: Children, watched: Watched[]) {
    this.#children = children;
    this.#alive = watched;
  }

  async close(): Promise<void> {
    await Promise.all(this.#alive.map(({ observer }) => observer.close()));
  }

  /** Opens every agent's event stream, which `message` needs. */
  async listen(): Promise<void> {
    await inTurn(this.#alive, ({ name, observer }) => observer.onMessage((text) => this.#onArrival(name, text)));
  }

  /** From handing a message to one agent until the last agent has handed it to its client. */
  async message(): Promise<Delivery> {
    await sleep(REST_MS);
    const { observer } = this.#next();
    const message = this.#payload();
    const reached = new Set<string>();
    const lastArrival = new Promise<number>((resolve) => {
      this.#onArrival = (name, text) => {
        if (text === message && reached.add(name).size === this.#alive.length) resolve(nowMs());
      };
    });
    const sentMs = nowMs();
    const [arrivedMs] = await Promise.all([
      within(MESSAGE_LIMIT_MS, 'a message', lastArrival).catch(() => Number.POSITIVE_INFINITY),
      observer.broadcast(message),
    ]);
    return { lastMs: arrivedMs - sentMs, arrived: reached.size };
  }

  async listenToBursts(): Promise<void> {
    await inTurn(this.#alive, ({ name, observer }) => observer.onBurst((text) => this.#onArrival(name, text)));
  }

  /** Likewise for many messages at once. `arrived` counts each message once at each agent. */
  async burst(count: number, limitMs: number): Promise<Delivery> {
    await sleep(REST_MS);
    const { observer } = this.#next();
    const texts = range(count).map((at) => `${this.#turn} ${at}`.padEnd(MESSAGE_BYTES, '.'));
    const awaited = new Map(this.#alive.map(({ name }) => [name, new Set(texts)]));
    let arrived = 0;
    const lastArrival = new Promise<number>((resolve) => {
      this.#onArrival = (name, text) => {
        if (awaited.get(name)?.delete(text) && ++arrived === count * awaited.size) resolve(nowMs());
      };
    });
    const sentMs = nowMs();
    const outcome = within(limitMs, 'a burst', lastArrival).then(
      (arrivedMs) => ({ lastMs: arrivedMs - sentMs, arrived }),
      () => ({ lastMs: Number.POSITIVE_INFINITY, arrived }),
    );
    await observer.burst(texts);
    return outcome;
  }

  /** The three kinds take turns, so that a change in the machine's speed, or in how warm the code is, hits all alike. */
  async questions(rounds: number): Promise<Round[]> {
    await inTurn(this.#alive, ({ observer }) => observer.takeQuestions());
    const canQuery = this.#alive.every(({ observer }) => observer.query);
    return inTurn(range(rounds), async () => ({
      message: await this.message(),
      query: await this.#question((observer, names) => observer.query?.(names), canQuery ? REST_MS : 0),
      ask: await this.#question((observer, names) => observer.ask(this.#payload(), names)),
    }));
  }

  /** From asking one agent for a new attribute value until every agent finds the host by that value. */
  async attributeChange(): Promise<Spread> {
    await sleep(REST_MS);
    const subject = this.#next();
    const wave = this.#turn;
    const startMs = nowMs();
    const [, spread] = await Promise.all([
      subject.observer.setWave(wave),
      this.#spread(startMs, subject, (observer) => observer.findsWave(wave, subject.name)),
    ]);
    return spread;
  }

  /** From the signal until every other agent knows that the host has failed. The victim stays out of the fleet. */
  async failure(signal: 'SIGKILL' | 'SIGSTOP', preferRouter: boolean): Promise<Spread> {
    await sleep(REST_MS);
    await this.#agreement();
    const anyone = this.#next();
    const routers = preferRouter ? await anyone.observer.routers() : [];
    const victim = routers.length === 0 ? anyone : this.#alive.find(({ name }) => routers.includes(name));
    if (!victim) throw new Error(`none of the routers ${routers.join(', ')} is a live host`);
    await victim.observer.close();

    const startMs = nowMs();
    if (signal === 'SIGKILL') void this.#children.kill(victim.process);
    else victim.process.kill(signal);
    this.#alive = this.#alive.filter((other) => other !== victim);
    const survivors = this.#alive.length;
    const spread = await this.#spread(startMs, victim, (observer) => observer.knowsOfFailure(victim.name, survivors));
    await this.#children.kill(victim.process);
    return spread;
  }

  /**
   * Polling every agent would take the cores that they need. So this polls one that does not know yet, starting in
   * another zone than `origin`, and only when that one knows does it ask all the rest, once.
   */
  async #spread(startMs: number, origin: Daemon, knows: (observer: Observer) => Promise<boolean>): Promise<Spread> {
    const isNear = ({ name }: Daemon) => Number(name.split('/')[1] === origin.name.split('/')[1]);
    let unaware = this.#alive.toSorted((a, b) => isNear(a) - isNear(b));
    let askAll = false;
    while (nowMs() - startMs < SPREAD_LIMIT_MS) {
      const asked: Watched[] = askAll ? unaware : unaware.slice(0, 1);
      const askedMs = nowMs() - startMs;
      const answers = await Promise.all(asked.map(({ observer }) => knows(observer)));
      unaware = unaware.filter((_, index) => !answers[index]);
      if (unaware.length === 0) return { askedMs, answeredMs: nowMs() - startMs };
      askAll = answers.every(Boolean);
      if (!askAll) await sleep(POLL_MS);
    }
    return { askedMs: Number.POSITIVE_INFINITY, answeredMs: Number.POSITIVE_INFINITY };
  }

  /** From handing a question to one agent until its client has every host's answer. */
  async #question(
    put: (observer: Observer, names: readonly string[]) => Promise<number> | undefined,
    restMs = REST_MS,
  ): Promise<Delivery | undefined> {
    await sleep(restMs);
    const names = this.#alive.map(({ name }) => name);
    const startMs = nowMs();
    const arrived = await put(this.#next().observer, names);
    if (arrived === undefined) return undefined;
    return { lastMs: arrived === names.length ? nowMs() - startMs : Number.POSITIVE_INFINITY, arrived };
  }

  /** Differs in each trial, so that nothing left over from an earlier one is counted. */
  #payload(): string {
    return String(this.#turn).padEnd(MESSAGE_BYTES, '.');
  }

  #agreement(): Promise<void> {
    return eventually('agreeing on the members', async () => {
      for (const { name, observer } of this.#alive) {
        const count = await observer.count();
        if (count !== this.#alive.length) throw new Error(`${name} counts ${count} of ${this.#alive.length} hosts`);
      }
    });
  }

  #next(): Watched {
    return this.#alive[(++this.#turn * STRIDE) % this.#alive.length] as Watched;
  }
}
