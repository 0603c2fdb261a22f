import { joinAddresses } from '../base/address.js';
import type { HostFacts, Log, Storage, World } from '../base/world.js';
import { SimDatagramPort } from './datagrams.js';
import type { SimLogDisk } from './log-disk.js';
import type { Machine, Program } from './machine.js';
import type { SimNetwork } from './network.js';
import { SimProcess } from './process.js';
import type { Random } from './random.js';
import { SimTunnel } from './tunnel.js';

/** What a host offers to a process that starts on it. */
export interface Hardware {
  readonly name: string;
  readonly network: SimNetwork;
  readonly machine: Machine;
  /** What it advertises. With none, it takes no connection. */
  readonly addresses: readonly string[];
  readonly chain: readonly Uint8Array[];
  readonly storage: Storage;
  readonly logDisk?: SimLogDisk | undefined;
  /** The multicast groups of a process that has UDP. */
  readonly groups?: readonly string[] | undefined;
  readonly random: Random;
  /** How much faster than true time the monotonic clock runs: 0.0001 gains 0.1 ms a second. */
  readonly drift: number;
  readonly log: Log;
  wallMs(): number;
  hostFacts(): HostFacts;
}

const MAX_ORIGIN_MS = 1e7;
/**
 * Every timer is this late. So input that has already arrived is read first, and rounding never makes a timer
 * seem early by the clock that it was set on.
 */
const TIMER_LATENESS_MS = 0.01;

/** Starts a process on the machine, and returns its view of the world. That world does nothing once the process ends. */
export function spawnWorld(hardware: Hardware): World {
  const { network, machine, addresses, storage, groups, random } = hardware;
  const { scheduler } = network;
  const process = new SimProcess(scheduler, hardware.name);
  const datagrams = groups && new SimDatagramPort(network.datagrams, machine, process, groups);
  const program: Program = { process, chain: hardware.chain, sockets: new Set(), accept: undefined, datagrams };
  machine.endProgram();
  machine.program = program;
  machine.powered = true;

  const originMs = random() * MAX_ORIGIN_MS;
  const rate = 1 + hardware.drift;
  // Promise reactions that were already queued when the process died still run, and must leave no mark.
  const whileAlive =
    <A extends unknown[]>(effect: (...args: A) => void) =>
    (...args: A): void => {
      if (process.alive) effect(...args);
    };

  return {
    clock: {
      now: () => originMs + scheduler.nowMs * rate,
      wallMs: hardware.wallMs,
      after: (delayMs, task) => process.setTimer(Math.max(0, delayMs) / rate + TIMER_LATENESS_MS, task),
    },
    random,
    network: {
      address: joinAddresses(addresses),
      listen: (accept) => {
        if (addresses.length > 0) program.accept = accept;
      },
      dial: (address, events) => network.dial(machine, program, address, events),
      secure: (role, carrier, eventsFor) => new SimTunnel(role, carrier, program, eventsFor),
    },
    datagrams,
    storage: {
      read: (name) => storage.read(name),
      write: whileAlive((name, bytes) => storage.write(name, bytes)),
      append: whileAlive((name, bytes) => storage.append(name, bytes)),
      sync: whileAlive((name) => storage.sync(name)),
    },
    logDisk: hardware.logDisk?.mount(process, hardware.log),
    log: whileAlive(hardware.log),
    hostFacts: hardware.hostFacts,
  };
}
