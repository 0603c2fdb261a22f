import { isWithin, parentOf, ROOT } from '../base/path.js';
import { MINUTE_MS } from '../base/time.js';
import type { PlannedHost } from '../node/zones-file.js';
import type { SimFleet, SimHost } from './fleet.js';

/** Replaces hosts at a steady rate: one is killed, and a new one joins its zone through any member. */
export class Churn {
  /** For each new host, the time until its start had ended, from when on no message can miss it. */
  readonly joinsMs: number[] = [];
  /** How many of those starts gave up on a host that was running. Nearly all name the one that has just been killed. */
  incomplete = 0;
  readonly #fleet: SimFleet;
  readonly #attributes: Map<string, PlannedHost['attributes']>;
  /** Those that may be killed. The first host never is, so that at least one can be watched throughout. */
  readonly #settled: Set<SimHost>;
  readonly #starts: Promise<void>[] = [];
  readonly gapMs: number;

  constructor(fleet: SimFleet, layout: readonly PlannedHost[], sharePerMinute: number) {
    this.#fleet = fleet;
    this.#attributes = new Map(layout.map(({ path, attributes }) => [path, attributes]));
    this.#settled = new Set(fleet.running.slice(1));
    this.gapMs = MINUTE_MS / (sharePerMinute * fleet.running.length);
  }

  async run(durationMs: number): Promise<void> {
    for (let left = Math.ceil(durationMs / this.gapMs); left > 0; left--) {
      await this.#replaceOne();
      await this.#fleet.advance(this.gapMs);
    }
  }

  /** Waits for the hosts that are still joining. */
  async finish(): Promise<void> {
    await this.#fleet.run(Promise.all(this.#starts));
  }

  async #replaceOne(): Promise<void> {
    const fleet = this.#fleet;
    if (this.#settled.size === 0) return;
    const victim = fleet.pick([...this.#settled]);
    this.#settled.delete(victim);
    victim.kill();
    const zone = parentOf(victim.path);
    const path = `${zone === ROOT ? '' : zone}/host${fleet.hosts.length}-new`;
    const attributes = this.#attributes.get(victim.path) ?? {};
    this.#attributes.set(path, attributes);
    // Two, since one of them may be the next to go.
    const join = [fleet.pick(fleet.running), fleet.pick(fleet.running)];
    const host = await fleet.add(path, { attributes, join });
    const startMs = fleet.now;
    this.#starts.push(
      host.start().then(() => {
        this.joinsMs.push(fleet.now - startMs);
        const isMissed = ({ path }: SimHost): boolean =>
          host.agent.joined.unreachable.some((zone) => isWithin(path, zone));
        if (fleet.running.some(isMissed)) this.incomplete++;
        this.#settled.add(host);
      }),
    );
  }
}
