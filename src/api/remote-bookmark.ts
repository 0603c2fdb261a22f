// A client's acknowledgements, on their way to the daemon that keeps its place.
import { setImmediate as endOfTurn } from 'node:timers/promises';
import { BoundedMap } from '../base/bounded-map.js';
import type { Bookmark } from '../log/durable/durable-subscription.js';
import type { SocketClient } from './socket-client.js';

/** Twice the batches that an agent hands out unacknowledged. */
const MAX_WAITING = 16_384;
const MAX_ID_LENGTH = 128;

/**
 * One request travels at a time, and names the furthest message of each batch that was acknowledged meanwhile.
 * A request that fails only makes messages come again, and the subscription itself tells of a lost daemon.
 */
export class RemoteBookmark implements Bookmark {
  readonly #client: SocketClient;
  readonly #token: string;
  readonly #underWay: Set<Promise<void>>;
  /** The position in each batch. Only the daemon knows which ids count, so a later one cannot stand for the others. */
  readonly #waiting = new BoundedMap<string, number>(MAX_WAITING);
  #last: Promise<void> = Promise.resolve();
  #isDue = false;

  /** `underWay` holds the requests that the connection has to wait for before it closes. */
  constructor(client: SocketClient, token: string, underWay: Set<Promise<void>>) {
    this.#client = client;
    this.#token = token;
    this.#underWay = underWay;
  }

  ack(id: string): void {
    const dot = id.indexOf('.');
    const batch = dot < 0 ? id : id.slice(0, dot);
    const position = dot < 0 ? 0 : Number(id.slice(dot + 1));
    if (id.length > MAX_ID_LENGTH || !Number.isInteger(position)) return;
    if (position > (this.#waiting.get(batch) ?? -1)) this.#waiting.set(batch, position);
    if (this.#isDue) return;
    this.#isDue = true;
    void this.#inTurn(() => endOfTurn().then(() => this.#send()));
  }

  /** Credits make the room here. */
  wake(): void {}

  /** Resolves when the daemon has written the place down, and has freed the name. */
  save(): Promise<void> {
    return this.#inTurn(() => this.#post('close', {}));
  }

  async #send(): Promise<void> {
    const id = [...this.#waiting].map(([batch, position]) => (position === 0 ? batch : `${batch}.${position}`));
    this.#waiting.clear();
    this.#isDue = false;
    await this.#post('ack', { id });
  }

  async #post(route: string, fields: object): Promise<void> {
    await this.#client.call(`subscribe/${route}`, { token: this.#token, ...fields }, { unqueued: true });
  }

  #inTurn(request: () => Promise<void>): Promise<void> {
    const done: Promise<void> = this.#last
      .then(request)
      .catch(() => {})
      .finally(() => this.#underWay.delete(done));
    this.#underWay.add(done);
    this.#last = done;
    return done;
  }
}
