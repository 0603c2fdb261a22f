import { once } from 'node:events';
import { connect, type Socket } from 'node:net';
import { Packr, UnpackrStream } from 'msgpackr';
import { LOOPBACK } from '../children.js';
import { within } from '../waiting.js';

interface Header {
  readonly Seq: number;
  readonly Error: string;
}

interface Call {
  onHeader(error: string): void;
  onBody(body: unknown): void;
}

const CALL_LIMIT_MS = 30_000;
const packr = new Packr({ useRecords: false, variableMapSize: true });

/** Serf's RPC: MessagePack over TCP, where each request and each response is a header and perhaps a body. */
export class SerfRpc {
  readonly #socket: Socket;
  readonly #calls = new Map<number, Call>();
  #lastSeq = 0;

  static async open(port: number): Promise<SerfRpc> {
    const socket = connect({ host: LOOPBACK, port, noDelay: true });
    await once(socket, 'connect');
    const rpc = new SerfRpc(socket);
    await rpc.command('handshake', { Version: 1 });
    return rpc;
  }

  private constructor(socket: Socket) {
    this.#socket = socket;
    let current: Call | undefined;
    socket.pipe(new UnpackrStream({ useRecords: false })).on('data', (item: Header | object) => {
      if ('Seq' in item) {
        current = this.#calls.get(item.Seq);
        current?.onHeader(item.Error);
      } else {
        current?.onBody(item);
      }
    });
    socket.on('error', (error) => {
      for (const call of this.#calls.values()) call.onHeader(error.message);
    });
  }

  /** For a command whose response is only a header. */
  async command(name: string, body: object): Promise<void> {
    await this.#call(name, body, false);
  }

  query<T>(name: string, body: object): Promise<T> {
    return this.#call(name, body, true) as Promise<T>;
  }

  /** For a command that goes on sending records after its header. */
  stream<T>(name: string, body: object, listener: (event: T) => void): Promise<unknown> {
    return this.#call(name, body, false, listener as (event: unknown) => void);
  }

  close(): void {
    this.#socket.destroy();
  }

  #call(name: string, body: object, hasBody: boolean, listener?: (event: unknown) => void): Promise<unknown> {
    const seq = ++this.#lastSeq;
    const answer = new Promise((resolve, reject) => {
      const onHeader = (error: string) => {
        if (error) reject(new Error(`serf ${name}: ${error}`));
        else if (!hasBody) resolve(undefined);
      };
      this.#calls.set(seq, { onHeader, onBody: listener ?? resolve });
    });
    this.#socket.write(Buffer.concat([packr.pack({ Command: name, Seq: seq }), packr.pack(body)]));
    return within(CALL_LIMIT_MS, `serf ${name}`, answer).finally(() => listener ?? this.#calls.delete(seq));
  }
}
