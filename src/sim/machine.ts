import type { Connection, ConnectionEvents } from '../base/world.js';
import type { SimProcess } from './process.js';

/** What programs have written, without the overhead of TLS and TCP. */
export interface Traffic {
  bytes: number;
  writes: number;
  dials: number;
}

export function noTraffic(): Traffic {
  return { bytes: 0, writes: 0, dials: 0 };
}

/** A process, as the network sees it. */
export interface Program {
  readonly process: SimProcess;
  /** The certificates that it shows in a handshake. */
  chain: readonly Uint8Array[];
  /** Open sockets, which the kernel closes when the process ends. */
  readonly sockets: Set<{ abandon(): void; mute(): void }>;
  accept: ((connection: Connection) => ConnectionEvents) | undefined;
  /** Its UDP socket, if it has one. */
  readonly datagrams?: { receive(bytes: Uint8Array, group: string | undefined): void } | undefined;
}

/** A host's kernel and network card, which outlive its processes. */
export class Machine {
  readonly id: number;
  address: string;
  powered = true;
  /** Whatever the machine had still to send at its last power cut is lost. */
  powerCuts = 0;
  program: Program | undefined;
  readonly sent: Traffic = noTraffic();
  receivedBytes = 0;

  constructor(id: number, address: string) {
    this.id = id;
    this.address = address;
  }

  /** The kernel lives on: it closes the process's connections, and refuses new ones. */
  endProgram(): void {
    const program = this.program;
    this.program = undefined;
    program?.process.end();
    for (const socket of program?.sockets ?? []) socket.abandon();
  }

  cutPower(): void {
    this.endProgram();
    this.powered = false;
    this.powerCuts++;
  }
}
