import { Alarm } from '../../base/alarm.js';
import { SelectCastError } from '../../base/errors.js';
import { framed } from '../../base/framing.js';
import { compareNames } from '../../base/order.js';
import { Deadline, detach } from '../../base/time.js';
import type { Attributes } from '../../base/value.js';
import { Contents } from '../../cast/contents.js';
import { Selector } from '../../cast/selector.js';
import type { Subscriber } from '../../cast/subscriptions.js';
import type { RetainedRecord } from '../../directory/records.js';
import type { Batch } from '../../transport/batch.js';
import type { LogService } from '../logs.js';
import { withdraw } from './deposit.js';

/** Attributes such as `uptime` and `load` change with nobody saying so. */
const REVIEW_MS = 5000;
const DRIFTING = ['uptime', 'host_uptime', 'load', 'mem_free'];
/** A review for these that needs a large message costs a fetch. */
const LARGE_REVIEW_MS = 60_000;
const RETRY_MS = 1000;
/** What another host has said of cancellations is good for this long. */
const FRESH_MS = 1000;
/** The send itself is on its way this long, and hosts should not all fetch what it will bring them. */
const SEND_MS = 2000;
const FETCH_MS = 10_000;
const MAX_FULLNESS = 0.5;

/** What this host has worked out about one record. */
interface Notes {
  /** Undefined if the record's SQL or topic is beyond this agent. */
  readonly selector: Selector | undefined;
  fetchAtMs: number;
  refusedBy?: Refusal;
}

/** With these, the message itself did not pass. It is not fetched again for them. */
interface Refusal {
  readonly attributes: Attributes;
  readonly subscribers: WeakSet<Subscriber>;
  readonly untilMs: number;
}

/** The receiving side of retained sends: it offers this host each message that it has come to match. */
export class Taker {
  readonly #logs: LogService;
  readonly #alarm: Alarm;
  readonly #notes = new WeakMap<RetainedRecord, Notes>();
  #state: 'stopped' | 'idle' | 'busy' | 'behind' = 'stopped';
  #comparedAtMs = Number.NEGATIVE_INFINITY;
  /** A reader has come, or come back for more, during this review, so a record that was passed over may now be first. */
  #hasNewReader = false;

  constructor(logs: LogService) {
    const { own, context } = logs.context.directory;
    const { tables, world } = context;
    this.#logs = logs;
    this.#alarm = new Alarm(world.clock, () => detach(world.log, this.#review()));
    logs.subscriptions.onAdd = () => {
      this.#hasNewReader = true;
      this.#wake();
    };
    let [revision, attributes] = [0, own.attributes];
    tables.onChange(() => {
      if (revision !== tables.root.retained.revision || attributes !== own.attributes) this.#wake();
      [revision, attributes] = [tables.root.retained.revision, own.attributes];
    });
  }

  /** Once the agent has joined. */
  start(): void {
    this.#state = 'idle';
    this.#wake();
  }

  stop(): void {
    this.#state = 'stopped';
  }

  #wake(): void {
    if (this.#logs.context.directory.context.tables.root.retained.size > 0) this.#alarm.ringIn(0);
  }

  async #review(): Promise<void> {
    if (this.#state === 'busy') this.#state = 'behind';
    if (this.#state !== 'idle') return;
    this.#state = 'busy';
    try {
      await this.#takeAll();
    } finally {
      this.#rest();
    }
  }

  #rest(): void {
    if (this.#state === 'behind') this.#wake();
    if (this.#state !== 'stopped') this.#state = 'idle';
  }

  async #takeAll(): Promise<void> {
    const { tables, world } = this.#logs.context.directory.context;
    const records = tables.root.retained.onOffer(world.clock.now()).sort(inOrderOfSending);
    if (records.length > 0) this.#alarm.ringIn(REVIEW_MS);
    // What was said before this review may be from before a cancellation that has been confirmed.
    this.#comparedAtMs = Number.NEGATIVE_INFINITY;
    this.#hasNewReader = false;
    for (const record of records) {
      const messages = this.#isDue(record) && (await this.#fetch(record));
      if (!messages) continue;
      if (!(await this.#catchUp())) return this.#alarm.ringIn(RETRY_MS);
      if (this.#state === 'stopped' || this.#hasNewReader) return;
      this.#offer(record, messages);
    }
  }

  /** All that can be told without the message. */
  #isDue(record: RetainedRecord): boolean {
    const { admission, directory } = this.#logs.context;
    const { messageId, header, signer } = record;
    const {
      credentials,
      world: { clock },
    } = directory.context;
    if (admission.retained.has(messageId, 'handed') || credentials.trust.objectionTo(signer, clock.wallMs()))
      return false;
    const { selector, refusedBy } = this.#notesOn(record);
    if (!selector) return false;
    const refusal =
      refusedBy?.attributes === directory.own.attributes && clock.now() < refusedBy.untilMs ? refusedBy : undefined;
    const subscribers = this.#logs.subscriptions.matching(header.topic);
    const hasReader = subscribers.some((one) => isReady(one) && !refusal?.subscribers.has(one));
    if (admission.retained.has(messageId, 'taken')) return hasReader;
    if (!hasReader && (refusal || header.topic !== null || subscribers.length > 0)) return false;
    return selector.names.has('this') || admission.isMeant({ selector, reachesSelf: true });
  }

  async #fetch(record: RetainedRecord): Promise<Buffer | undefined> {
    if (record.content instanceof Uint8Array) return framed(record.content);
    const { clock } = this.#logs.context.directory.context.world;
    const notes = this.#notesOn(record);
    if (clock.now() >= notes.fetchAtMs) {
      const messages = await withdraw(this.#logs, record, record.content, new Deadline(clock, FETCH_MS));
      if (messages) return messages;
      notes.fetchAtMs = clock.now() + REVIEW_MS;
    }
    this.#alarm.ringIn(Math.max(1, notes.fetchAtMs - clock.now()));
    return undefined;
  }

  /** A host cannot tell by itself that it has been cut off, so it always asks. Returns whether it has had an answer. */
  async #catchUp(): Promise<boolean> {
    const { directory } = this.#logs.context;
    const { clock } = directory.context.world;
    if (directory.isAlone || clock.now() - this.#comparedAtMs < FRESH_MS) return true;
    if (!(await directory.compareWithFleet())) return false;
    // The answer may have waited out a pause of this agent.
    await directory.caughtUp(new Deadline(clock, FETCH_MS));
    this.#comparedAtMs = clock.now();
    return true;
  }

  #offer(record: RetainedRecord, messages: Buffer): void {
    const { admission, directory } = this.#logs.context;
    const { tables, catalog, world } = directory.context;
    if (!tables.byId(record.id)) return;
    const { signer: origin, header, body, signature } = record;
    // The record's signature vouches for it. It is never passed on.
    const batch: Batch = { origin, header, body: Buffer.from(body), signature, messages, count: 1 };
    const contents = new Contents(batch);
    const selector = new Selector(header, catalog, () => contents.asAttributes());
    const subscribers = this.#logs.subscriptions.matching(header.topic);
    admission.offerRetained(batch, { selector, contents, reachesSelf: true });
    if (admission.retained.has(record.messageId, 'handed')) for (const one of subscribers) this.#awaitReader(one);
    if (!this.#isDue(record)) return;
    const reviewMs = record.content instanceof Uint8Array ? 0 : LARGE_REVIEW_MS;
    const untilMs = DRIFTING.some((name) => selector.names.has(name))
      ? world.clock.now() + reviewMs
      : Number.POSITIVE_INFINITY;
    this.#notesOn(record).refusedBy = {
      attributes: directory.own.attributes,
      subscribers: new WeakSet(subscribers),
      untilMs,
    };
  }

  /** One at a time, so that a program that stops early leaves the rest for the next. */
  #awaitReader({ inbox }: Subscriber): void {
    inbox.whenPassed(() => {
      this.#hasNewReader = true;
      this.#wake();
    });
  }

  #notesOn(record: RetainedRecord): Notes {
    const notes = this.#notes.get(record) ?? {
      selector: this.#compile(record),
      fetchAtMs: record.signedAtMs + SEND_MS,
    };
    this.#notes.set(record, notes);
    return notes;
  }

  #compile({ header }: RetainedRecord): Selector | undefined {
    try {
      return new Selector(header, this.#logs.context.directory.context.catalog);
    } catch (error) {
      if (error instanceof SelectCastError) return undefined;
      throw error;
    }
  }
}

function isReady({ inbox }: Subscriber): boolean {
  return inbox.fullness < MAX_FULLNESS && !inbox.isAwaited;
}

function inOrderOfSending(a: RetainedRecord, b: RetainedRecord): number {
  return compareNames(a.from, b.from) || a.header.run - b.header.run || a.header.serial - b.header.serial;
}
