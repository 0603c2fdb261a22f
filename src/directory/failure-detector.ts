import * as v from 'valibot';
import { parentOf } from '../base/path.js';
import { detach, sleep, within } from '../base/time.js';
import type { Link } from '../transport/link.js';
import type { Peer } from '../transport/links.js';
import { defineMethod } from '../wire/frames.js';
import * as shapes from '../wire/shapes.js';
import type { Barrier } from './barrier.js';
import { standsBy } from './browser.js';
import { type Context, shuffled } from './context.js';
import { signRecord } from './record-format.js';
import type { Row } from './records.js';
import { knownPeersOf } from './row.js';

const PROBE_MS = 800;
const ROUND_MS = 1000;
const WITNESSES = 3;
/** With the second that raised the suspicion, a host may be silent for five. Fewer would evict one that pauses. */
const SILENT_ROUNDS = 4;
/** A closed port is proof that the process is gone. The wait only lets a quick restart pass unnoticed. */
const REFUSED_ROUNDS = 4;
const REFUSED_ROUND_MS = 400;
/**
 * When all the hosts that a zone's row names are gone, others in it may not be. They get this long, for each level
 * of the zone, to notice and sign a new row.
 */
const ROUNDS_PER_LEVEL = 10;
/** A round that overran by this much was held up here, and says nothing about the suspect. */
const OWN_DELAY_MS = 500;

type Finding = 'alive' | 'refused' | 'silent';

const PROBE = defineMethod({
  name: 'probe',
  lane: 'control',
  request: v.object({ path: shapes.path, signer: shapes.path }),
  reply: v.picklist(['alive', 'refused', 'silent']),
});

/** Checks a suspect, directly and through others, and declares it failed when nobody has heard from it for long. */
export class FailureDetector {
  readonly #context: Context;
  readonly #barrier: Barrier;
  /** Bounded by the rows held. */
  readonly #suspects = new Set<Row>();
  /** Those whose failure this agent has logged, so that it logs their return too. Bounded likewise. */
  readonly #declared = new Map<string, number>();

  constructor(context: Context, barrier: Barrier) {
    this.#context = context;
    this.#barrier = barrier;
    context.links.serve(PROBE, ({ body: { path, signer } }) => {
      const entry = context.tables.of(parentOf(path))?.entry(path, signer);
      return entry && this.#probe(entry.row);
    });
    context.tables.onChange(() => this.#logReturns());
  }

  isSuspect(row: Row): boolean {
    return this.#suspects.has(row);
  }

  suspect(row: Row): void {
    if (this.#suspects.has(row)) return;
    this.#suspects.add(row);
    detach(
      this.#context.world.log,
      this.#investigate(row).finally(() => this.#suspects.delete(row)),
    );
  }

  async #investigate(row: Row): Promise<void> {
    const { tables, world } = this.#context;
    const depth = tables.depthOf(parentOf(row.path));
    const namesEveryone = row.kind === 'host' || row.size <= knownPeersOf(row).length;
    const patience = SILENT_ROUNDS + (row.kind === 'zone' && !namesEveryone ? row.height * ROUNDS_PER_LEVEL : 0);
    let silentRounds = 0;
    let refusedRounds = 0;
    let hasHadWitness = false;
    while (tables.at(depth).isAlive(row)) {
      const startedMs = world.clock.now();
      const [direct, reports] = await Promise.all([this.#probe(row), this.#askWitnesses(row, depth)]);
      if (direct === 'alive' || reports.includes('alive')) return;

      // Until a witness answers, the silence may be that of this agent's own network.
      if (reports.length > 0 && !hasHadWitness) silentRounds = 0;
      hasHadWitness ||= reports.length > 0;

      const isGone = namesEveryone && direct === 'refused' && !reports.includes('silent');
      refusedRounds = isGone ? refusedRounds + 1 : 0;
      silentRounds = world.clock.now() - startedMs > ROUND_MS + OWN_DELAY_MS ? 0 : silentRounds + 1;
      if (refusedRounds >= REFUSED_ROUNDS || silentRounds >= patience) {
        return this.#declareFailed(row, depth, reports.length > 0);
      }
      const roundMs = isGone ? REFUSED_ROUND_MS : ROUND_MS;
      await sleep(world.clock, Math.max(1, startedMs + roundMs - world.clock.now()));
      if (world.clock.now() - startedMs > ROUND_MS + OWN_DELAY_MS) silentRounds = 0;
    }
  }

  async #declareFailed(row: Row, depth: number, witnessed: boolean): Promise<void> {
    const { credentials, tables, world } = this.#context;
    if (!tables.at(depth).isAlive(row)) return;
    const verdict = signRecord(
      credentials.signer,
      {
        kind: 'verdict',
        path: row.path,
        rowSigner: row.signer.path,
        version: row.version,
        finding: witnessed ? 'failed' : 'unwitnessed',
      },
      world.clock.now(),
    );
    tables.put([verdict]);
    world.log('info', `${row.path} has failed`);
    this.#declared.set(row.path, world.clock.now());
    await this.#barrier.announce(depth);
  }

  #logReturns(): void {
    const { tables, world } = this.#context;
    for (const [path, declaredAtMs] of this.#declared) {
      const entries = tables.of(parentOf(path))?.entriesFor(path) ?? [];
      const isBack = entries.some(({ state, sinceMs }) => state === 'alive' && sinceMs >= declaredAtMs);
      if (isBack) world.log('info', `${path} answers again`);
      if (isBack || !entries.some(({ state }) => state === 'failed')) this.#declared.delete(path);
    }
  }

  /** Tries every host that the row names. */
  async #probe(row: Row): Promise<Finding> {
    const { links, self } = this.#context;
    const asked = knownPeersOf(row).flatMap((peer) => (peer.path === self.path ? [] : [links.to(peer)]));
    const answers = await Promise.all(asked.map((link) => this.#vouchesFor(row, link)));
    if (answers.includes(true)) return 'alive';
    return asked.every(({ closure }) => closure && closure.cause !== 'broken') ? 'refused' : 'silent';
  }

  /** A signer that has restarted will sign again. Any other host that has may know nothing of the row, and cannot keep it alive. */
  async #vouchesFor(row: Row, link: Link): Promise<boolean> {
    if (link.peerPath === row.signer.path) return link.ping(PROBE_MS);
    const { clock } = this.#context.world;
    const [isHeard, answer] = await Promise.all([
      link.isHeardWithin(PROBE_MS),
      within(clock, PROBE_MS, standsBy(link, row, clock.now(), ROUND_MS)),
    ]);
    // A busy host is heard from, though its answer is late.
    return answer ?? isHeard;
  }

  /** The findings of those that answered. */
  async #askWitnesses(row: Row, depth: number): Promise<Finding[]> {
    const request = { path: row.path, signer: row.signer.path };
    const replies = await Promise.all(
      this.#witnesses(row, depth).map((peer) =>
        this.#context.links.to(peer).call(PROBE, () => request, { timeoutMs: ROUND_MS }),
      ),
    );
    return replies.flatMap((reply) => reply?.body ?? []);
  }

  /** Others who hold the same table. */
  #witnesses(suspect: Row, depth: number): Peer[] {
    const { tables, links, world } = this.#context;
    const peers = tables.all
      .flatMap((table, at) => (at < depth ? [] : table.liveRows.filter(({ path }) => path !== tables.ownChild(at))))
      .filter((row) => row.path !== suspect.path && !this.#suspects.has(row))
      .map((row) => row.representative)
      .filter((peer) => !links.isShaky(peer));
    return shuffled(peers, world).slice(0, WITNESSES);
  }
}
