import { BoundedMap } from '../base/bounded-map.js';
import { messageOf, ResetError } from '../base/errors.js';
import { parsePath } from '../base/path.js';
import { throttledLog } from '../base/throttled-log.js';
import type { Deadline } from '../base/time.js';
import type { Log } from '../base/world.js';
import type { Peer } from '../transport/links.js';
import type { Conduit } from '../transport/unicast/pipe.js';
import { type Listener, parsePort } from '../transport/unicast/ports.js';
import type { Binding, BindOptions, CallOptions, Connection, Payload } from './api.js';
import type { Parts } from './assembly.js';
import { datagramBytes, listenerOf } from './binding.js';
import type { Calls } from './calls.js';
import { DuplexConnection } from './connection.js';
import { requireRight } from './rights.js';

const MAX_KNOWN_HOSTS = 4096;

/** The agent's unicast calls. Its socket uses `listen` and `open`, and leaves the Duplex to the client. */
export class Endpoints {
  readonly #parts: Parts;
  readonly #calls: Calls;
  readonly #log: Log;
  /** Finding a host in another zone takes calls, which every datagram should not pay for. */
  readonly #known = new BoundedMap<string, Peer>(MAX_KNOWN_HOSTS);

  constructor(parts: Parts, calls: Calls) {
    const { clock, log } = parts.directory.context.world;
    this.#parts = parts;
    this.#calls = calls;
    this.#log = throttledLog(clock, log);
  }

  async bind(name: string, options: BindOptions): Promise<Binding> {
    const port = parsePort(name);
    const warn = (error: unknown): void => this.#log('warn', `the program on port ${port} threw: ${messageOf(error)}`);
    const free = this.listen(port, listenerOf(port, options, warn));
    return { port, close: async () => free() };
  }

  listen(port: string, listener: Listener): () => void {
    this.#calls.checkOpen();
    return this.#parts.unicast.ports.bind(parsePort(port), listener);
  }

  async connect(path: string, port: string, options: CallOptions): Promise<Connection> {
    const conduit = await this.open(path, port, options);
    return new DuplexConnection(parsePath(path), parsePort(port), conduit);
  }

  async open(path: string, name: string, options: CallOptions): Promise<Conduit> {
    let opening: Promise<Conduit> | undefined;
    try {
      return await this.#calls.run(options, [], async (deadline) => {
        requireRight(this.#parts, 'send', 'connect');
        const port = parsePort(name);
        const peer = await this.#find(parsePath(path), deadline);
        options.signal?.throwIfAborted();
        opening = this.#parts.unicast.connect(peer, port, deadline);
        return opening;
      });
    } catch (error) {
      // The wait may have been cut short, and the connection still come about.
      opening?.then((conduit) => conduit.close(new ResetError('the caller has given up'))).catch(() => {});
      throw error;
    }
  }

  sendDatagram(path: string, name: string, message: Payload, options: CallOptions): Promise<void> {
    return this.#calls.run(options, [], async (deadline) => {
      requireRight(this.#parts, 'send', 'send a datagram');
      const [port, bytes] = [parsePort(name), datagramBytes(message)];
      await this.#parts.unicast.sendDatagram(await this.#find(parsePath(path), deadline), port, bytes, deadline);
    });
  }

  async #find(path: string, deadline: Deadline): Promise<Peer> {
    const { directory, links } = this.#parts;
    if (path === directory.context.self.path) return directory.context.self;
    const known = this.#known.get(path);
    if (known && links.isOpenTo(known) && !links.isShaky(known)) return known;
    const peer = await directory.browser.findHost(path, deadline);
    this.#known.set(path, peer);
    return peer;
  }
}
