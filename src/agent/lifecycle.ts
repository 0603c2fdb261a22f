import { ROOT } from '../base/path.js';
import { Deadline, StoppableClock, within } from '../base/time.js';
import type { World } from '../base/world.js';
import type { Missed } from '../directory/context.js';
import type { CallOptions, Settled } from './api.js';
import { type AgentConfig, assemble, type Parts } from './assembly.js';
import { Calls } from './calls.js';
import { startCertificateUpkeep } from './certificate.js';
import { settled } from './settled.js';

const CLOSE_TIMEOUT_MS = 5000;
/** Before that, for messages on a slow link. Both together stay well within the unit's TimeoutStopSec. */
const DRAIN_MS = 10_000;

/** The order in which an agent's parts start, say goodbye and stop. */
export class Lifecycle {
  readonly calls: Calls;
  readonly parts: Parts;
  readonly closed: Promise<Error | undefined>;
  readonly #clock: StoppableClock;
  #markStopped: (cause: Error | undefined) => void = () => {};
  #leaving: Promise<Settled> | undefined;

  constructor(world: World, config: AgentConfig, release: () => Promise<void>) {
    this.#clock = new StoppableClock(world.clock, world.log);
    this.calls = new Calls(this.#clock);
    const { network, datagrams, storage, logDisk, log } = world;
    const [random, hostFacts] = [() => world.random(), () => world.hostFacts()];
    this.parts = assemble(
      { clock: this.#clock, network, datagrams, storage, logDisk, log, random, hostFacts },
      config,
      (cause) => this.#stop(cause),
    );
    this.closed = new Promise<Error | undefined>((resolve) => {
      this.#markStopped = resolve;
    }).then(async (cause) => {
      await release().catch(() => {});
      return cause;
    });
  }

  /** Resolves to how far the agent's arrival has spread. If it rejects, the agent has stopped. */
  async start(options: CallOptions): Promise<Settled> {
    const { logs, links, overlay, lateral, directory, subscriptions, taker } = this.parts;
    try {
      await logs.restore();
      links.start();
      overlay.start();
      lateral?.start();
      const missed = await this.calls.run(options, [], (deadline) => directory.join(deadline));
      if (missed.length > 0) subscriptions.noteIncompleteStart();
      taker.start();
      startCertificateUpkeep(this.parts);
      return settled(missed);
    } catch (error) {
      // Others may have heard of this host by now, and would count it as failed.
      if (options.signal?.aborted) await this.close();
      this.#stop(error as Error);
      throw (await this.closed) ?? error;
    }
  }

  async leave(options: CallOptions): Promise<Settled> {
    const deadline = await this.calls.run(options, [], (given) => given);
    this.#leaving ??= this.#leave(deadline, 0);
    return this.#leaving;
  }

  async close(): Promise<void> {
    this.#leaving ??= this.#leave(new Deadline(this.#clock, CLOSE_TIMEOUT_MS), DRAIN_MS);
    await this.#leaving;
  }

  async #leave(given: Deadline, drainMs: number): Promise<Settled> {
    const { publisher, directory, logs, taker, unicast } = this.parts;
    this.calls.refuseNew();
    taker.stop();
    unicast.stop();
    const goodbye = async (): Promise<Missed> => {
      await publisher.drain(new Deadline(this.#clock, drainMs));
      const deadline = given.renewed();
      await publisher.endAll(new Deadline(this.#clock, deadline.remainingMs / 2));
      await within(this.#clock, deadline.remainingMs / 2, logs.auditor.handOver());
      const missed = (await within(this.#clock, deadline.remainingMs, directory.leave())) ?? [ROOT];
      directory.memory.save();
      return missed;
    };
    const missed = this.#clock.isStopped ? [] : await Promise.race([goodbye(), this.closed.then(() => [])]);
    this.#stop(undefined);
    await this.closed;
    return settled(missed);
  }

  #stop(cause: Error | undefined): void {
    if (this.#clock.isStopped) return;
    const { durables, unicast, links, handlers, subscriptions } = this.parts;
    durables.positions.save();
    this.#clock.stop();
    this.calls.interruptAll(cause);
    unicast.stop();
    links.stop();
    handlers.abortAll();
    subscriptions.endAll(cause);
    this.#markStopped(cause);
  }
}
