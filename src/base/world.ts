/** All that the core may touch. `node/` supplies the real world, and `sim/` a seeded one. */
export interface World {
  readonly clock: Clock;
  /** Uniform in [0, 1). */
  random(): number;
  readonly network: Network;
  /** Undefined unless the user has turned UDP on. */
  readonly datagrams?: DatagramPort | undefined;
  readonly storage: Storage;
  /** Undefined for an agent that has no folder. */
  readonly logDisk?: LogDisk | undefined;
  readonly log: Log;
  hostFacts(): HostFacts;
}

export type Cancel = () => void;

export interface Clock {
  /** Monotonic milliseconds from an arbitrary origin; may be fractional. */
  now(): number;
  /** Milliseconds since 1970. It may jump, so it is never compared with another host's. */
  wallMs(): number;
  /** A delay of 0 runs `task` as soon as pending input has been read. */
  after(delayMs: number, task: () => void): Cancel;
}

export interface Network {
  /** Where other agents can dial this one: each `host:port` that it has, as `joinAddresses` gives them. */
  readonly address: string;
  /** Starts taking connections: `accept` is called once for each, before its handshake. */
  listen(accept: (connection: Connection) => ConnectionEvents): void;
  /** Never throws, and reports nothing before it has returned: a failure arrives as `closed`. */
  dial(address: string, events: ConnectionEvents): Connection;
  /** Runs the same TLS over a byte stream that the core carries itself. It too reports nothing before it has returned. */
  secure(
    role: 'caller' | 'callee',
    carrier: Carrier,
    eventsFor: (connection: Connection) => ConnectionEvents,
  ): SecuredConnection;
}

/** Takes what TLS has encrypted to the other end, in order. */
export interface Carrier {
  readonly remoteAddress: string;
  readonly backlogBytes: number;
  /** The carrier may keep `bytes`. */
  write(bytes: Uint8Array): void;
  /** May be called twice. */
  close(): void;
}

export interface SecuredConnection extends Connection {
  /** What the other end's carrier was given. */
  feed(bytes: Uint8Array): void;
  /** The carrier has ended, after all that was fed. */
  broken(detail: string): void;
}

/** An encrypted, ordered byte stream. */
export interface Connection {
  /** The other end, for messages to people. */
  readonly remoteAddress: string;
  /** Bytes written that the network has not taken yet. */
  readonly backlogBytes: number;
  /** Whether the host has taken the call, even if its agent has yet to shake hands. */
  readonly isAnswered?: boolean;
  /** For a tunnel: the agents that relay it, from this end. */
  readonly via?: readonly string[] | undefined;
  /** Only after `opened`. The caller never changes the parts afterwards. */
  write(parts: readonly Uint8Array[]): void;
  /** Asks for a sign of life, ahead of what was written. */
  knock?(): void;
  /** Sends what was written, for a short while at most, and closes. No event follows. */
  close(): void;
}

export interface ConnectionEvents {
  /** The peer has proved that it holds the key of `chain[0]` (DER). Whether to trust it is for the core to say. */
  opened(chain: readonly Uint8Array[]): void;
  /** The receiver may keep `bytes`. */
  data(bytes: Uint8Array): void;
  /** The peer shows life, though nothing can be read yet. */
  stirred?(): void;
  /** The last event. `refused` means that the host answered, and nothing listens on that port. */
  closed(cause: 'refused' | 'broken', detail: string): void;
}

/** UDP, at the port of the network's address. A datagram may be lost, late, doubled or anyone's. */
export interface DatagramPort {
  /** The IP multicast groups that the user has named, as `address:port`. */
  readonly groups: readonly string[];
  /** `group` is the one that a datagram was sent to, if any. The receiver may keep `bytes`. */
  listen(take: (bytes: Uint8Array, group: string | undefined) => void): void;
  /** To an agent's address, or to one of `groups`. Never throws, and the caller never changes `bytes` afterwards. */
  send(address: string, bytes: Uint8Array): void;
}

/** Small named files. A failure is thrown as a StorageError, and leaves what was stored before. */
export interface Storage {
  read(name: string): Uint8Array | undefined;
  /** Replaces the file at once, and returns when it is on disk. The caller may then reuse `bytes`. */
  write(name: string, bytes: Uint8Array): void;
  /** Survives the death of the process, which may tear the last append, but not a power cut. */
  append(name: string, bytes: Uint8Array): void;
  /** Returns when what has been appended would survive a power cut too. */
  sync(name: string): void;
}

/** Where a log server keeps messages. An agent that never gets any never opens it. */
export interface LogDisk {
  /** Whether an earlier run has left a store. */
  readonly exists: boolean;
  /** Called once, or again after it has failed with a StorageError. A damaged store is set aside, and an empty one made. */
  open(): Promise<OrderedStore>;
}

/** A null value deletes the key. Keys are ASCII, of up to 200 characters. */
export type Change = readonly [key: string, value: Uint8Array | null];

/** Values by key, in order. What it returns is the caller's to keep. */
export interface OrderedStore {
  /** Told when damage has been found: the store has been set aside, and is now empty. The read that found it gives nothing. */
  onReset: () => void;
  get(key: string): Uint8Array | undefined;
  /** From `from` up to, and not including, `to`. The caller does not await while it iterates. */
  range(from: string, to: string): Iterable<readonly [key: string, value: Uint8Array]>;
  /** All or nothing, one at a time. Resolves when it would survive a power cut, or rejects with a StorageError. */
  commit(changes: readonly Change[]): Promise<void>;
}

export type Log = (level: 'info' | 'warn' | 'error', message: string) => void;

/** The built-in attributes that come from the machine, under their SQL names. */
export interface HostFacts {
  readonly hostname: string;
  readonly os: string;
  readonly arch: string;
  readonly cpus: number;
  /** The one-minute load average. */
  readonly load: number;
  /** Bytes. */
  readonly mem_total: number;
  readonly mem_free: number;
  /** Seconds. */
  readonly host_uptime: number;
}
