import * as v from 'valibot';
import { Alarm } from '../../base/alarm.js';
import { BoundedMap } from '../../base/bounded-map.js';
import { LIMITS } from '../../base/limits.js';
import { detach, MINUTE_MS, sleep } from '../../base/time.js';
import type { Member } from '../../identity/member.js';
import { CHAIN, defineMethod, type Method } from '../../wire/frames.js';
import * as shapes from '../../wire/shapes.js';
import type { Received } from '../link.js';
import type { LateralContext } from './context.js';
import type { Neighbour } from './neighbour.js';
import type { Neighbours } from './neighbours.js';
import { KEY_BYTES, MAX_SLOTS, ReceivingKey } from './seal.js';
import type { SealedPort } from './sealed-port.js';

const KEY_LIFE_MS = 10 * MINUTE_MS;
const TIMEOUT_MS = 5000;
const RETRY_MS = { first: 50, longest: 5000 };
/** Subscriptions that are made one after the other are told together. */
const GATHER_MS = 100;
const MAX_PATTERNS = 4096;
const MAX_ORIGINS = 8192;

const BRIEF_REQUEST = v.object({
  session: shapes.natural,
  groups: shapes.list(shapes.address, LIMITS.multicastGroups),
  key: v.object({
    id: shapes.natural,
    secret: v.custom<Uint8Array>((value) => value instanceof Uint8Array && value.length === KEY_BYTES),
    slot: v.pipe(shapes.natural, v.maxValue(MAX_SLOTS - 1)),
    counter: v.pipe(shapes.natural, v.maxValue(2 ** 48)),
  }),
  /** Null if they have not changed. */
  patterns: v.nullable(shapes.list(shapes.text(LIMITS.topicBytes), MAX_PATTERNS)),
});

type Brief = v.InferOutput<typeof BRIEF_REQUEST>;

/** The reply is the other side's session. */
const BRIEF: Method<Brief, number> = defineMethod({
  name: 'brief',
  lane: 'control',
  request: BRIEF_REQUEST,
  reply: shapes.natural,
});

const ORIGIN: Method<readonly Uint8Array[], null> = defineMethod({
  name: 'origin',
  lane: 'control',
  request: CHAIN,
  reply: v.null(),
});

/** What neighbours tell each other over TLS, so that datagrams can be opened, verified and repaired. */
export class Briefing {
  /** Told when a neighbour has been given the latest key, or has named its groups. */
  onReady: (neighbour: Neighbour) => void = () => {};
  /** A neighbour may then know this agent by another certificate than the one that it signs with. */
  isRenewed = false;
  readonly #context: LateralContext;
  readonly #neighbours: Neighbours;
  readonly #port: SealedPort;
  readonly #origins = new BoundedMap<string, Member>(MAX_ORIGINS);
  readonly #underWay = new Set<Neighbour>();
  readonly #keyChange: Alarm;
  readonly #gathering: Alarm;
  #patterns: readonly string[] = [];

  constructor(context: LateralContext, neighbours: Neighbours, port: SealedPort) {
    const { world, links } = context;
    this.#context = context;
    this.#neighbours = neighbours;
    this.#port = port;
    this.#keyChange = new Alarm(world.clock, () => this.changeKey());
    this.#gathering = new Alarm(world.clock, () => this.#gatherPatterns());
    links.serve(BRIEF, (call) => this.#serveBrief(call));
    links.serve(ORIGIN, (call) => this.#serveOrigin(call));
  }

  welcome(neighbour: Neighbour): void {
    neighbour.slot = this.#port.key.nextSlot();
    this.#keyChange.ringIn(KEY_LIFE_MS);
    this.#brief(neighbour);
  }

  /** Until a neighbour has the new key, its messages take its link. */
  changeKey(): void {
    this.#port.changeKey();
    this.#keyChange.cancel();
    for (const neighbour of this.#neighbours.all) {
      // It may have had to forget some of them by now.
      neighbour.origins.clear();
      this.welcome(neighbour);
    }
  }

  subscriptionsChanged(): void {
    this.#gathering.ringIn(GATHER_MS);
  }

  originOf(id: string): Member | undefined {
    return this.#origins.get(id);
  }

  /** Whether the neighbour has the certificate to verify what `origin` signs. If not, it is sent it. */
  canVerify(neighbour: Neighbour, origin: Member): boolean {
    const { credentials, links } = this.#context;
    const known = (origin.id === credentials.signer.member.id && !this.isRenewed) || neighbour.origins.get(origin.id);
    if (known !== undefined) return known;
    neighbour.origins.set(origin.id, false);
    void links
      .to(neighbour.peer)
      .call(ORIGIN, () => origin.chain, { timeoutMs: TIMEOUT_MS })
      .then((reply) => (reply ? neighbour.origins.set(origin.id, true) : neighbour.origins.delete(origin.id)));
    return false;
  }

  #gatherPatterns(): void {
    const patterns = new Set<string>();
    for (const pattern of this.#context.zone.patterns()) if (patterns.add(pattern).size === MAX_PATTERNS) break;
    if (patterns.size === this.#patterns.length && this.#patterns.every((pattern) => patterns.has(pattern))) return;
    this.#patterns = [...patterns];
    for (const neighbour of this.#neighbours.all) this.#brief(neighbour);
  }

  #brief(neighbour: Neighbour): void {
    if (this.#underWay.has(neighbour)) return;
    this.#underWay.add(neighbour);
    detach(this.#context.world.log, this.#keepBriefing(neighbour));
  }

  async #keepBriefing(neighbour: Neighbour): Promise<void> {
    const { world, links, port } = this.#context;
    let retryMs = RETRY_MS.first;
    while (!neighbour.isGone && (neighbour.key !== this.#port.key || neighbour.ownPatterns !== this.#patterns)) {
      const [key, patterns] = [this.#port.key, this.#patterns];
      const request = {
        session: neighbour.session,
        groups: port.groups,
        key: { id: key.id, secret: key.secret, slot: neighbour.slot, counter: key.counter },
        patterns: neighbour.ownPatterns === patterns ? null : patterns,
      };
      const reply = await links.to(neighbour.peer).call(BRIEF, () => request, { timeoutMs: TIMEOUT_MS });
      if (!reply || this.#neighbours.on(reply.link) !== neighbour) {
        // As a rule it has yet to hear of this host.
        await sleep(world.clock, retryMs);
        retryMs = Math.min(2 * retryMs, RETRY_MS.longest);
      } else if (neighbour.noteSession(reply.body)) {
        const isNewKey = neighbour.key !== key;
        [neighbour.key, neighbour.ownPatterns] = [key, patterns];
        if (isNewKey) this.onReady(neighbour);
      }
    }
    this.#underWay.delete(neighbour);
  }

  #serveBrief({ body: { session, groups, key, patterns }, link, lateMs }: Received<Brief>): number | undefined {
    const neighbour = this.#neighbours.on(link);
    const sentAtMs = this.#context.world.clock.now() - lateMs;
    // One that was held up on a former link would put an old key in the place of the one in use.
    if (!neighbour || !link.remote || sentAtMs < neighbour.briefSentAtMs) return undefined;
    neighbour.briefSentAtMs = sentAtMs;
    if (!this.#port.honour(neighbour, key.id, new ReceivingKey(key.secret, key.slot, key.counter))) return undefined;
    const hasNewGroups = neighbour.groups.join() !== groups.join();
    neighbour.groups = groups;
    if (hasNewGroups) this.onReady(neighbour);
    this.#origins.set(link.remote.member.id, link.remote.member);
    if (patterns) this.#neighbours.setPatterns(neighbour, patterns);
    if (!neighbour.noteSession(session)) this.#brief(neighbour);
    return neighbour.session;
  }

  #serveOrigin({ body: chain, link }: Received<readonly Uint8Array[]>): null | undefined {
    const origin = this.#neighbours.on(link) && link.meet(chain);
    if (origin) this.#origins.set(origin.id, origin);
    return origin && null;
  }
}
