/** All that the core may touch. `node/` supplies the real world, and `sim/` a seeded one. */
export interface World {
  readonly clock: Clock;
  /** Uniform in [0, 1). */
  random(): number;
  readonly network: Network;
  readonly storage: Storage;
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
  /** Where other agents can dial this one, as `host:port`. */
  readonly address: string;
  /** Starts taking connections: `accept` is called once for each, before its handshake. */
  listen(accept: (connection: Connection) => ConnectionEvents): void;
  /** Never throws, and reports nothing before it has returned: a failure arrives as `closed`. */
  dial(address: string, events: ConnectionEvents): Connection;
}

/** An encrypted, ordered byte stream. */
export interface Connection {
  /** The other end, for messages to people. */
  readonly remoteAddress: string;
  /** Bytes written that the network has not taken yet. */
  readonly backlogBytes: number;
  /** Only after `opened`. The caller never changes the parts afterwards. */
  write(parts: readonly Uint8Array[]): void;
  /** Sends what was written, for a short while at most, and closes. No event follows. */
  close(): void;
}

export interface ConnectionEvents {
  /** The peer has proved that it holds the key of `chain[0]` (DER). Whether to trust it is for the core to say. */
  opened(chain: readonly Uint8Array[]): void;
  /** The receiver may keep `bytes`. */
  data(bytes: Uint8Array): void;
  /** The last event. `refused` means that the host answered, and nothing listens on that port. */
  closed(cause: 'refused' | 'broken', detail: string): void;
}

/** Small named files. A failure is thrown as a StorageError, and leaves what was stored before. */
export interface Storage {
  read(name: string): Uint8Array | undefined;
  /** Replaces the file at once, and returns when it is on disk. */
  write(name: string, bytes: Uint8Array): void;
  /** Survives the death of the process, which may tear the last append, but not a power cut. */
  append(name: string, bytes: Uint8Array): void;
  /** Returns when what has been appended would survive a power cut too. */
  sync(name: string): void;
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
