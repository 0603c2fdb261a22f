// What one agent of the soak does and takes. It keeps nothing past `takeDiary`, so that all growth is the agent's.
import {
  type Agent,
  connect,
  type Delivery,
  type Message,
  type Notice,
  SelectCastError,
  type Subscription,
} from 'selectcast';
import { range } from '../waiting.js';
import { type Casting, DELIVERIES, ROLES } from './roles.js';

export interface Diary {
  /** The name of each call that has ended well. */
  readonly calls: string[];
  /** Each call that has thrown, with the error's code. */
  readonly errors: string[];
  /** No pair may ever come again at this host. */
  readonly taken: [subscription: string, id: string][];
  readonly misdelivered: string[];
  /** The ids of logged messages that `flush` has confirmed. */
  readonly confirmed: string[];
  readonly gaps: number[];
}

/** A message says whom it is for, so that its receiver can judge. */
interface Letter {
  readonly id: string;
  readonly topic: string | null;
  readonly role: string | null;
  readonly level: number;
}

export const DURABLE = 'durable';
export const MESSAGES_AT_ONCE = 20;
const PADDING = 'x'.repeat(100);
const LEAST_LEVEL = MESSAGES_AT_ONCE / 2;

type Chore = readonly [name: string, run: () => Promise<unknown>];

export class Load {
  readonly #agent: Agent;
  readonly #casting: Casting;
  readonly #run: number;
  readonly #chores: readonly Chore[];
  #diary = emptyDiary();
  #turn: number;
  #serial = 0;
  #passing: Subscription | undefined;
  #isInstalled = false;

  /** `run` tells this life of the host from its others. */
  constructor(agent: Agent, casting: Casting, dir: string, run: number) {
    this.#agent = agent;
    this.#casting = casting;
    this.#run = run;
    this.#turn = casting.index + run;
    this.#chores = [
      ...DELIVERIES.map((delivery): Chore => [`publish ${delivery}`, () => this.#publish(delivery)]),
      ['send', () => this.#toSome((letter, where) => agent.send(letter, { where }))],
      ['ask', () => this.#toSome((letter, where) => agent.ask('echo', letter, { where, timeout: 5000 }))],
      ['query', () => agent.query(`SELECT role, COUNT(*), MAX(wave) WHERE wave <> ${-this.#turn} GROUP BY role`)],
      ['set', () => agent.set({ wave: this.#turn })],
      ['subscribe or unsubscribe', () => this.#toggleSubscription()],
      ['connect', async () => (await connect({ dir })).close()],
      ...(casting.isAdmin ? [['install or remove', () => this.#toggleAggregation()] as const] : []),
    ];
  }

  async subscribe(): Promise<void> {
    const { index, isLongLived, isDurable } = this.#casting;
    const topics = DELIVERIES.filter((_, at) => isLongLived || at === index % DELIVERIES.length).map(topicOf);
    const logged = topicOf('logged');
    // A durable subscription may repeat a message after a kill.
    const durable = isLongLived ? DURABLE : `${DURABLE} ${this.#run}`;
    await Promise.all([
      this.#agent.handle('echo', (request) => {
        this.#take('ask', request, ({ topic }) => topic === null);
        return request.data;
      }),
      this.#agent.subscribe(
        undefined,
        this.#taker('send', ({ topic }) => topic === null),
      ),
      this.#agent.subscribe(
        topics,
        this.#taker('topics', ({ topic }) => topics.includes(topic ?? '')),
      ),
      isDurable &&
        this.#agent.subscribe(logged, { durable: DURABLE, ...this.#taker(durable, ({ topic }) => topic === logged) }),
    ]);
  }

  /** Makes the next call. Beside a dead host one may fail in a documented way; any other error ends the process. */
  async step(): Promise<void> {
    const [name, run] = this.#chores[this.#turn++ % this.#chores.length] as Chore;
    try {
      await run();
      this.#diary.calls.push(name);
    } catch (error) {
      if (!(error instanceof SelectCastError)) throw error;
      this.#diary.errors.push(`${name}: ${error.code}`);
    }
  }

  takeDiary(): Diary {
    const diary = this.#diary;
    this.#diary = emptyDiary();
    return diary;
  }

  async #publish(delivery: Delivery): Promise<void> {
    const topic = topicOf(delivery);
    const letters = range(MESSAGES_AT_ONCE).map(() => this.#letter(topic, null));
    for (const letter of letters) this.#agent.publish(topic, textOf(letter), { delivery });
    await this.#agent.flush({ timeout: 10_000 });
    if (delivery === 'logged') this.#diary.confirmed.push(...letters.map(({ id }) => id));
  }

  /** The predicate's text is new each time, to fill whatever caches it. */
  #toSome(call: (letter: string, where: string) => Promise<unknown>): Promise<unknown> {
    const role = ROLES[Math.floor(Math.random() * ROLES.length)] as string;
    const letter = this.#letter(null, role);
    return call(textOf(letter), `role = '${role}' AND name <> '${letter.id}'`);
  }

  async #toggleSubscription(): Promise<void> {
    const passing = this.#passing;
    this.#passing = undefined;
    if (passing) return passing.close();
    const [name, wanted] = [`passing-${this.#casting.index}-${this.#run}-${this.#turn}`, topicOf('reliable')];
    this.#passing = await this.#agent.subscribe([wanted, name], {
      match: `level >= ${LEAST_LEVEL}`,
      ...this.#taker(name, ({ topic, level }) => topic === wanted && level >= LEAST_LEVEL),
    });
  }

  #toggleAggregation(): Promise<unknown> {
    const name = `waves${this.#casting.index}`;
    this.#isInstalled = !this.#isInstalled;
    if (!this.#isInstalled) return this.#agent.uninstall(name);
    return this.#agent.install(name, `SELECT SUM(wave + ${this.#turn}) AS ${name}`);
  }

  #letter(topic: string | null, role: string | null): Letter {
    const serial = this.#serial++;
    return { id: `${this.#casting.index}-${this.#run}-${serial}`, topic, role, level: serial % MESSAGES_AT_ONCE };
  }

  #taker(subscription: string, isWanted: (letter: Letter) => boolean) {
    return {
      onMessage: (message: Message) => this.#take(subscription, message, isWanted),
      onNotice: (notice: Notice) => {
        if (notice.type === 'gap') this.#diary.gaps.push(notice.count);
      },
    };
  }

  /** It does not throw, since the agent would only log that. */
  #take(subscription: string, message: Message, isWanted: (letter: Letter) => boolean): void {
    try {
      const letter = message.json<Letter>();
      const isMine = isWanted(letter) && (letter.role ?? this.#casting.role) === this.#casting.role;
      if (isMine && message.topic === letter.topic) this.#diary.taken.push([subscription, letter.id]);
      else this.#diary.misdelivered.push(`${subscription}: ${message.text()}`);
    } catch {
      this.#diary.misdelivered.push(`${subscription}: damaged: ${message.text()}`);
    }
  }
}

function topicOf(delivery: Delivery): string {
  return `soak.${delivery}`;
}

function textOf(letter: Letter): string {
  return JSON.stringify({ ...letter, padding: PADDING });
}

function emptyDiary(): Diary {
  return { calls: [], errors: [], taken: [], misdelivered: [], confirmed: [], gaps: [] };
}
