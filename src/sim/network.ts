import type { Connection, ConnectionEvents } from '../base/world.js';
import { DatagramCarrier, type DatagramMedium, type DropRule } from './datagrams.js';
import { Machine, noTraffic, type Program, type Traffic } from './machine.js';
import type { Random } from './random.js';
import { LAN, type LinkShape, Route, reshape, type ShapeOptions } from './route.js';
import type { Scheduler } from './scheduler.js';
import { SimSocket } from './socket.js';
import { Trace } from './trace.js';

/** Anything that is plugged into the network: in practice, a SimHost. */
export interface Attached {
  readonly machine: Machine;
}

interface Cut {
  readonly from: ReadonlySet<Machine>;
  readonly to: ReadonlySet<Machine>;
}

const PORT = 7400;

/** Who has which address, and what lies between each pair of machines. */
export class SimNetwork implements DatagramMedium {
  readonly scheduler: Scheduler;
  readonly random: Random;
  readonly trace = new Trace();
  readonly datagrams: DatagramCarrier = new DatagramCarrier(this);
  tap: DatagramMedium['tap'];
  readonly #shape: LinkShape;
  readonly #machines = new Map<string, Machine>();
  /** One for each ordered pair of machines that have been in touch. */
  readonly #routes = new Map<Machine, Map<Machine, Route>>();
  #cuts: Cut[] = [];
  #shields: ReadonlySet<Machine>[] = [];
  #addressesGiven = 0;

  constructor(scheduler: Scheduler, random: Random, shape: ShapeOptions = {}) {
    this.scheduler = scheduler;
    this.random = random;
    this.#shape = reshape(LAN, shape);
  }

  /**
   * Drops every packet between the groups until `heal`; with `oneWay`, only those from `a` to `b`. Then no new
   * connection can be made in either direction, but on an open one `a` still hears `b`.
   */
  partition(a: readonly Attached[], b: readonly Attached[], { oneWay = false }: { oneWay?: boolean } = {}): void {
    const from = new Set(a.map(({ machine }) => machine));
    const to = new Set(b.map(({ machine }) => machine));
    this.#cuts.push({ from, to });
    if (!oneWay) this.#cuts.push({ from: to, to: from });
  }

  /** As NAT does: calls from outside `hosts` go unanswered until `heal`, and those that they make themselves work. */
  shield(hosts: readonly Attached[]): void {
    this.#shields.push(new Set(hosts.map(({ machine }) => machine)));
  }

  /** As NAT does when it restarts: the host's open connections carry nothing more, and nobody is told. */
  forgetConnections({ machine }: Attached): void {
    for (const socket of machine.program?.sockets ?? []) socket.mute();
  }

  /** Ends every partition. Data that was held up arrives with its next retransmission. */
  heal(): void {
    this.#cuts = [];
    this.#shields = [];
  }

  /** Changes the link between two hosts, in both directions, for what is sent from now on. */
  shape(a: Attached, b: Attached, changes: ShapeOptions): void {
    for (const route of [this.route(a.machine, b.machine), this.route(b.machine, a.machine)]) {
      route.shape = reshape(route.shape, changes);
    }
  }

  /** Asks `rule` about each copy of a datagram that reaches a machine, in place of the rule before. */
  dropDatagrams(rule: DropRule | undefined): void {
    this.datagrams.dropRule = rule;
  }

  /** A datagram from nowhere, which arrives as soon as time moves, whatever the rule says. */
  injectDatagram(to: Attached, bytes: Uint8Array, group?: string): void {
    this.scheduler.after(0, () => to.machine.program?.datagrams?.receive(bytes, group));
  }

  /** What one host has sent to another so far. */
  traffic(from: Attached, to: Attached): Traffic {
    return { ...(this.#routes.get(from.machine)?.get(to.machine)?.traffic ?? noTraffic()) };
  }

  isCut(route: Route): boolean {
    return this.#cuts.length > 0 && this.#cuts.some(({ from, to }) => from.has(route.from) && to.has(route.to));
  }

  addMachine(): Machine {
    const machine = new Machine(this.#machines.size, this.#unusedAddress());
    this.#machines.set(machine.address, machine);
    return machine;
  }

  /** Nobody answers at the old address afterwards. */
  readdress(machine: Machine): void {
    this.#machines.delete(machine.address);
    machine.address = this.#unusedAddress();
    this.#machines.set(machine.address, machine);
  }

  dial(from: Machine, program: Program, address: string, events: ConnectionEvents): Connection {
    const to = this.#machines.get(address);
    if (to && !this.#isShielded(to, from))
      return SimSocket.dial(this, this.route(from, to), this.route(to, from), program, events);
    const nobody = new Machine(-1, address);
    nobody.cutPower();
    const [there, back] = [new Route(from, nobody, this.#shape), new Route(nobody, from, this.#shape)];
    return SimSocket.dial(this, there, back, program, events);
  }

  machineAt(address: string): Machine | undefined {
    return this.#machines.get(address);
  }

  route(from: Machine, to: Machine): Route {
    const known = this.#routes.get(from)?.get(to);
    if (known) return known;
    const route = new Route(from, to, this.#shape);
    this.#routes.set(from, (this.#routes.get(from) ?? new Map<Machine, Route>()).set(to, route));
    return route;
  }

  #isShielded(to: Machine, from: Machine): boolean {
    return this.#shields.some((inside) => inside.has(to) && !inside.has(from));
  }

  #unusedAddress(): string {
    const n = ++this.#addressesGiven;
    return `10.${(n >> 16) & 255}.${(n >> 8) & 255}.${n & 255}:${PORT}`;
  }
}
