import * as v from 'valibot';
import type { Carrier, Connection, ConnectionEvents, SecuredConnection } from '../base/world.js';
import { decode, encode } from '../wire/codec.js';
import * as shapes from '../wire/shapes.js';
import type { Program } from './machine.js';

const CHAIN = v.array(shapes.bytes);

/** TLS over a carrier, without the cryptography: each side's first write is its certificates, the caller's first. */
export class SimTunnel implements SecuredConnection {
  readonly remoteAddress: string;
  readonly #isCaller: boolean;
  readonly #carrier: Carrier;
  readonly #program: Program;
  #events: ConnectionEvents | undefined;
  #isOpen = false;

  constructor(
    role: 'caller' | 'callee',
    carrier: Carrier,
    program: Program,
    eventsFor: (connection: Connection) => ConnectionEvents,
  ) {
    this.remoteAddress = carrier.remoteAddress;
    this.#isCaller = role === 'caller';
    this.#carrier = carrier;
    this.#program = program;
    this.#events = eventsFor(this);
    if (this.#isCaller) carrier.write(encode(program.chain));
  }

  get backlogBytes(): number {
    return this.#carrier.backlogBytes;
  }

  write(parts: readonly Uint8Array[]): void {
    if (this.#events) this.#carrier.write(Buffer.concat(parts));
  }

  close(): void {
    this.#events = undefined;
    this.#carrier.close();
  }

  feed(bytes: Uint8Array): void {
    if (this.#isOpen) return void this.#events?.data(bytes);
    this.#isOpen = true;
    if (!this.#isCaller) this.#carrier.write(encode(this.#program.chain));
    this.#events?.opened(decode(bytes, CHAIN));
  }

  broken(detail: string): void {
    const events = this.#events;
    this.#events = undefined;
    events?.closed('broken', detail);
  }
}
