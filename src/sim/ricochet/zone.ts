import type { Agent, DatagramStatus } from '../../agent/api.js';
import type { LateralOptions } from '../../agent/lateral-options.js';
import { SimFleet, type SimHost } from '../fleet.js';
import type { Random } from '../random.js';

const MESSAGE_BYTES = 1024;
export const DELAY_MS = 0.05;
/** A host's messages are at least this far apart, so each has arrived, or is lost, before its next one leaves. */
export const SPACING_MS = 0.2;

const GROUP = '239.1.1.1:7655';
const TOPIC_SIZE = 10;
const RECEIVED_PER_MS = 1;
const BRIEFING_MS = 500;

/** Ricochet's (n, d, s), with s = 10. */
export interface ZoneShape {
  readonly hosts: number;
  /** Of each host. */
  readonly topics: number;
  readonly lateral?: LateralOptions | undefined;
  /** The first host then publishes nothing, and checks every signature itself. */
  readonly hasSpecimen?: boolean | undefined;
}

export interface Publication {
  readonly number: number;
  readonly from: SimHost;
  /** The topic's members, the publisher among them. */
  readonly members: ReadonlySet<SimHost>;
  readonly atMs: number;
}

/** The cluster of Ricochet §5: one zone, whose hosts join topics at random and each receive 1,000 messages a second. */
export class RicochetZone {
  readonly fleet: SimFleet;
  onPublished: (publication: Publication) => void = () => {};
  onDelivered: (number: number, to: SimHost) => void = () => {};
  onGap: () => void = () => {};
  readonly #members = new Map<string, Set<SimHost>>();
  readonly #topicsOf = new Map<SimHost, string[]>();
  #published = 0;
  #isPlaying = false;

  static async start(seed: number, shape: ZoneShape): Promise<RicochetZone> {
    const fleet = await SimFleet.create({ seed, network: { delayMs: DELAY_MS, jitterMs: DELAY_MS / 5 } });
    const zone = new RicochetZone(fleet);
    const { hosts, topics, lateral, hasSpecimen = false } = shape;
    const allTopics = Math.max(topics, Math.round((hosts * topics) / TOPIC_SIZE));
    for (let index = 0; index < hosts; index++) {
      const checksSignatures = hasSpecimen && index === 0;
      await fleet.add(`/rack/host${index}`, { multicast: [GROUP], lateral, checksSignatures });
    }
    await fleet.startAll();
    await fleet.run(Promise.all(fleet.hosts.map((host) => zone.#join(host, pick(topics, allTopics, fleet.random)))));
    if (hasSpecimen) zone.#topicsOf.delete(fleet.hosts[0] as SimHost);
    await fleet.advance(BRIEFING_MS);
    await fleet.until(async () => (await zone.total(({ peers }) => peers.multicast)) === hosts * (hosts - 1));
    return zone;
  }

  private constructor(fleet: SimFleet) {
    this.fleet = fleet;
  }

  /** Until `stop`, each host publishes to topics of its own, at Poisson times. */
  play(): void {
    const { hosts, network, random } = this.fleet;
    const reachOf = (topics: string[]) =>
      topics.reduce((sum, topic) => sum + this.#membersOf(topic).size - 1, 0) / topics.length;
    const reach = [...this.#topicsOf.values()].reduce((sum, topics) => sum + reachOf(topics), 0);
    const meanGapMs = reach / (hosts.length * RECEIVED_PER_MS);
    this.#isPlaying = true;
    for (const [host, topics] of this.#topicsOf) {
      const publishLater = () =>
        network.scheduler.after(SPACING_MS - (meanGapMs - SPACING_MS) * Math.log(1 - random()), () => {
          if (!this.#isPlaying) return;
          this.#publish(host, topics[Math.floor(random() * topics.length)] as string);
          publishLater();
        });
      publishLater();
    }
  }

  stop(): void {
    this.#isPlaying = false;
  }

  async total(read: (status: DatagramStatus) => number, hosts: readonly SimHost[] = this.fleet.hosts): Promise<number> {
    const statuses = await Promise.all(hosts.map(({ agent }) => agent.status()));
    return statuses.reduce((sum, { datagrams }) => sum + read(datagrams as DatagramStatus), 0);
  }

  #membersOf(topic: string): Set<SimHost> {
    const members = this.#members.get(topic) ?? new Set();
    this.#members.set(topic, members);
    return members;
  }

  #join(host: SimHost, numbers: readonly number[]): ReturnType<Agent['subscribe']> {
    const topics = numbers.map((number) => `t${number}`);
    this.#topicsOf.set(host, topics);
    for (const topic of topics) this.#membersOf(topic).add(host);
    return host.agent.subscribe(topics, {
      onMessage: ({ data }) => this.onDelivered(new DataView(data.buffer, data.byteOffset).getUint32(0), host),
      onNotice: () => this.onGap(),
    });
  }

  #publish(from: SimHost, topic: string): void {
    const number = this.#published++;
    const payload = Buffer.alloc(MESSAGE_BYTES, number);
    payload.writeUInt32BE(number);
    this.onPublished({ number, from, members: this.#membersOf(topic), atMs: this.fleet.now });
    from.agent.publish(topic, payload, { delivery: 'lateral' });
  }
}

function pick(count: number, among: number, random: Random): number[] {
  const picked = new Set<number>();
  while (picked.size < count) picked.add(Math.floor(random() * among));
  return [...picked];
}
