import { mainAddressOf } from '../../base/address.js';
import { reportBug } from '../../base/time.js';
import type { LateralContext } from './context.js';
import { type Datagram, decodeDatagram } from './datagram.js';
import { type Neighbour, UNICAST } from './neighbour.js';
import { Envelope, type ReceivingKey, SendingKey, zoneTagOf } from './seal.js';

/** How long a neighbour's former key is honoured, for the datagrams that are under way. */
const OVERLAP_MS = 1000;

/** The UDP port, through which only sealed datagrams of this zone's hosts pass, each once. */
export class SealedPort {
  key: SendingKey;
  /** Multicast for other hosts, or under a key that this one has not been given. */
  ignored = 0;
  readonly #context: LateralContext;
  readonly #zoneTag: number;
  readonly #keys = new Map<number, { readonly key: ReceivingKey; readonly from: Neighbour }>();
  /** The latest last. */
  readonly #keyIds = new Map<Neighbour, number[]>();

  constructor(context: LateralContext) {
    this.#context = context;
    this.#zoneTag = zoneTagOf(context.zone.path);
    this.key = this.#newKey();
  }

  listen(take: (datagram: Datagram, from: Neighbour, way: string) => void): void {
    this.#context.port.listen((bytes, group) => {
      try {
        this.#open(bytes, group, take);
      } catch (error) {
        reportBug(this.#context.world.log, error);
      }
    });
  }

  changeKey(): void {
    this.key = this.#newKey();
  }

  reaches(neighbour: Neighbour, way: string): boolean {
    return neighbour.key === this.key && neighbour.ways.has(way);
  }

  /** Seals once for them all. Those that lack the latest key are left out. */
  send(plain: Uint8Array, way: string, neighbours: readonly Neighbour[]): void {
    const keyed = neighbours.filter(({ key }) => key === this.key);
    if (keyed.length === 0) return;
    const slots = keyed.map(({ slot }) => slot);
    const bytes = this.key.seal(plain, slots);
    if (way !== UNICAST) this.#context.port.send(way, bytes);
    else for (const { peer } of keyed) this.#context.port.send(mainAddressOf(peer.address), bytes);
  }

  /** A key that is known already keeps its memory of what has been opened. Returns false if its id is another's. */
  honour(from: Neighbour, id: number, key: ReceivingKey): boolean {
    if (this.#keys.has(id)) return this.#keys.get(id)?.from === from;
    const ids = this.#keyIds.get(from) ?? [];
    for (const older of ids.splice(0, ids.length - 1)) this.#keys.delete(older);
    const [former] = ids;
    if (former !== undefined) this.#context.world.clock.after(OVERLAP_MS, () => this.#retire(from, former));
    this.#keyIds.set(from, [...ids, id]);
    this.#keys.set(id, { key, from });
    return true;
  }

  forget(neighbour: Neighbour): void {
    for (const id of this.#keyIds.get(neighbour) ?? []) this.#retire(neighbour, id);
    this.#keyIds.delete(neighbour);
  }

  #retire(from: Neighbour, id: number): void {
    if (this.#keys.get(id)?.from === from) this.#keys.delete(id);
  }

  #newKey(): SendingKey {
    return new SendingKey(Math.floor(this.#context.world.random() * 2 ** 48), this.#zoneTag);
  }

  #open(bytes: Uint8Array, group: string | undefined, take: Parameters<SealedPort['listen']>[0]): void {
    const envelope = Envelope.of(bytes);
    if (!envelope) return void this.#refuse('that is not in the form of one');
    const held = envelope.zoneTag === this.#zoneTag ? this.#keys.get(envelope.keyId) : undefined;
    if (!held || !envelope.isFor(held.key.slot)) {
      if (group === undefined) this.#refuse('that is not sealed for this host');
      else if (envelope.keyId !== this.key.id) this.ignored++;
      return;
    }
    const plain = held.key.open(envelope);
    const datagram = typeof plain === 'string' ? undefined : decodeDatagram(plain);
    if (datagram) take(datagram, held.from, group ?? UNICAST);
    else this.#refuse(`in the name of ${held.from.peer.path}: ${typeof plain === 'string' ? plain : 'malformed'}`);
  }

  #refuse(why: string): void {
    this.#context.refusals.note('datagrams', `a datagram ${why}`, 'info');
  }
}
