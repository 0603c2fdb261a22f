import type { Draft } from './bin.js';
import type { LateralContext } from './context.js';
import { type DataDatagram, encodeRepair } from './datagram.js';
import { HOLD_MS } from './intake.js';
import { type Neighbour, UNICAST } from './neighbour.js';
import type { Neighbours } from './neighbours.js';
import { RepairBins } from './repair-bins.js';
import type { SealedPort } from './sealed-port.js';

interface Part {
  readonly datagram: DataDatagram;
  readonly atMs: number;
}

/** Makes repairs for the neighbours out of the pieces that this agent receives or sends. */
export class Encoder {
  readonly counts = { repairs: 0, xors: 0 };
  readonly #context: LateralContext;
  readonly #port: SealedPort;
  readonly #bins: RepairBins<Neighbour, Part>;

  constructor(context: LateralContext, neighbours: Neighbours, port: SealedPort) {
    this.#context = context;
    this.#port = port;
    this.#bins = new RepairBins(context.world, context.tuning, neighbours, (draft) => this.#fire(draft));
  }

  add(datagram: DataDatagram): void {
    this.#bins.add(datagram.topic, { datagram, atMs: this.#context.world.clock.now() });
  }

  #fire({ parts, targets }: Draft<Neighbour, Part>): void {
    // The targets may have let go of older pieces, and could then do nothing with the repair.
    const sinceMs = this.#context.world.clock.now() - HOLD_MS;
    const datagrams = parts.filter(({ atMs }) => atMs > sinceMs).map(({ datagram }) => datagram);
    const alike: Neighbour[] = [];
    for (const target of targets.filter((neighbour) => this.#port.reaches(neighbour, UNICAST))) {
      const its = datagrams.filter(({ excepted }) => !excepted.includes(target.tag));
      if (its.length === datagrams.length) alike.push(target);
      else this.#send(its, [target]);
    }
    this.#send(datagrams, alike);
  }

  #send(datagrams: readonly DataDatagram[], targets: readonly Neighbour[]): void {
    if (datagrams.length === 0 || targets.length === 0) return;
    this.#port.send(encodeRepair(datagrams), UNICAST, targets);
    this.counts.repairs += targets.length;
    this.counts.xors += datagrams.length - 1;
  }
}
