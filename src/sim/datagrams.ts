import type { DatagramPort } from '../base/world.js';
import type { Machine } from './machine.js';
import type { Medium } from './pipe.js';
import type { SimProcess } from './process.js';
import type { Route } from './route.js';

/** One copy of a datagram, as it reaches a machine. */
export interface Arrival {
  readonly from: Machine;
  readonly to: Machine;
  readonly group: string | undefined;
  readonly bytes: Uint8Array;
}

/** True loses the copy. */
export type DropRule = (arrival: Arrival) => boolean;

/** What datagrams need of the network that they cross. */
export interface DatagramMedium extends Medium {
  machineAt(address: string): Machine | undefined;
  route(from: Machine, to: Machine): Route;
}

/** As Linux's default, for datagrams of a kilobyte. */
const MAX_UNREAD = 90;
/** Copies of a multicast that are due within one such step of jitter share an event, which is what makes them cheap. */
const JITTER_STEPS = 4;

/** A process's UDP socket. */
export class SimDatagramPort implements DatagramPort {
  readonly groups: readonly string[];
  readonly #carrier: DatagramCarrier;
  readonly #machine: Machine;
  readonly #process: SimProcess;
  readonly #unread: (readonly [Uint8Array, string | undefined])[] = [];
  #take: ((bytes: Uint8Array, group: string | undefined) => void) | undefined;

  constructor(carrier: DatagramCarrier, machine: Machine, process: SimProcess, groups: readonly string[]) {
    this.groups = groups;
    this.#carrier = carrier;
    this.#machine = machine;
    this.#process = process;
  }

  listen(take: (bytes: Uint8Array, group: string | undefined) => void): void {
    this.#take = take;
    for (const group of this.groups) this.#carrier.join(group, this.#machine);
  }

  send(address: string, bytes: Uint8Array): void {
    if (!this.#process.alive) return;
    if (this.groups.includes(address)) this.#carrier.multicast(this.#machine, address, bytes);
    else this.#carrier.unicast(this.#machine, address, bytes);
  }

  /** Every receiver of a multicast is handed the same bytes. */
  receive(bytes: Uint8Array, group: string | undefined): void {
    const take = this.#take;
    if (!take || (group !== undefined && !this.groups.includes(group))) return;
    if (!this.#process.paused && this.#unread.length === 0) {
      this.#process.call(() => take(bytes, group));
    } else if (this.#unread.length < MAX_UNREAD && this.#unread.push([bytes, group]) === 1) {
      this.#process.afterPause(() => {
        for (const datagram of this.#unread.splice(0)) this.receive(...datagram);
      });
    }
  }
}

/** Takes datagrams from machine to machine: at most once, and in any order. */
export class DatagramCarrier {
  dropRule: DropRule | undefined;
  readonly #medium: DatagramMedium;
  /** The machines that have ever joined each group. */
  readonly #members = new Map<string, Set<Machine>>();

  constructor(medium: DatagramMedium) {
    this.#medium = medium;
  }

  join(group: string, machine: Machine): void {
    this.#members.set(group, (this.#members.get(group) ?? new Set<Machine>()).add(machine));
  }

  unicast(from: Machine, address: string, bytes: Uint8Array): void {
    const { scheduler, random } = this.#medium;
    countSent(from, bytes);
    const to = this.#medium.machineAt(address);
    if (!to) return;
    const route = this.#medium.route(from, to);
    const delayMs = this.#launch(route, bytes, random());
    if (delayMs === undefined) return;
    scheduler.after(delayMs, () => {
      if (to.address === address) this.#arrive(route, undefined, bytes);
    });
  }

  /** The sender's machine counts it once, and each route its own copy. */
  multicast(from: Machine, group: string, bytes: Uint8Array): void {
    const { scheduler, random } = this.#medium;
    countSent(from, bytes);
    const byDelay = new Map<number, Route[]>();
    for (const to of this.#members.get(group) ?? []) {
      const route = this.#medium.route(from, to);
      const delayMs = to === from ? 0 : this.#launch(route, bytes, Math.floor(random() * JITTER_STEPS) / JITTER_STEPS);
      if (delayMs === undefined) continue;
      const routes = byDelay.get(delayMs);
      if (routes) routes.push(route);
      else byDelay.set(delayMs, [route]);
    }
    for (const [delayMs, routes] of byDelay) {
      scheduler.after(delayMs, () => {
        for (const route of routes) this.#arrive(route, group, bytes);
      });
    }
  }

  /** How long a copy takes with that share of the jitter, or undefined if it is lost on the way. */
  #launch(route: Route, bytes: Uint8Array, jitter: number): number | undefined {
    const { nowMs } = this.#medium.scheduler;
    const { delayMs, jitterMs, loss } = route.shape;
    route.traffic.bytes += bytes.length;
    route.traffic.writes++;
    const queuedMs = route.reserve(nowMs, bytes.length) - nowMs;
    return loss > 0 && this.#medium.random() < loss ? undefined : queuedMs + delayMs + jitter * jitterMs;
  }

  #arrive(route: Route, group: string | undefined, bytes: Uint8Array): void {
    const { from, to } = route;
    if (!to.powered || this.#medium.isCut(route) || this.dropRule?.({ from, to, group, bytes })) return;
    to.receivedBytes += bytes.length;
    this.#medium.trace.record(this.#medium.scheduler.nowMs, from.id, to.id, bytes.length);
    to.program?.datagrams?.receive(bytes, group);
  }
}

function countSent({ sent }: Machine, bytes: Uint8Array): void {
  sent.bytes += bytes.length;
  sent.writes++;
}
