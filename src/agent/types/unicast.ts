// biome-ignore lint/style/noRestrictedImports: only a type.
import type { Duplex } from 'node:stream';

/**
 * A reliable byte stream to a program on one host. `end()` closes one direction, and `finish` comes once that program
 * has read all of it. Any other ending is an `error`.
 */
export interface Connection extends Duplex {
  /** The path of the other host, as its certificate gives it. */
  readonly peer: string;
  readonly port: string;
}

export interface Datagram {
  readonly from: string;
  readonly port: string;
  readonly data: Uint8Array;
  text(): string;
}

/** At least one of the two. What the port has no function for is refused. */
export interface BindOptions {
  /** If it throws or rejects, the connection is reset. */
  readonly onConnection?: ((connection: Connection) => unknown) | undefined;
  readonly onDatagram?: ((datagram: Datagram) => unknown) | undefined;
}

export interface Binding {
  readonly port: string;
  /** Frees the port. Its connections go on. */
  close(): Promise<void>;
}
