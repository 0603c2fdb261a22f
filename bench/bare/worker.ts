// One process of a bare tree. It signs or checks a message and passes it on over TLS, and does nothing else.
import { createPrivateKey, type KeyObject, sign, verify, X509Certificate } from 'node:crypto';
import { once } from 'node:events';
import type { AddressInfo } from 'node:net';
import { connect, createServer, type TLSSocket } from 'node:tls';
import { LOOPBACK } from '../children.js';
import { inTurn, nowMs, range, sleep } from '../waiting.js';
import { serveJobs } from '../workers.js';

export type Jobs = typeof jobs;

interface Setup {
  /** All have the same. */
  readonly cert: string;
  readonly key: string;
  /** Of its children. */
  readonly ports: readonly number[];
  readonly checks: boolean;
}

const MESSAGE = Buffer.alloc(100, 'x');
const SIGNATURE_BYTES = 64;
const SIGNED_BYTES = SIGNATURE_BYTES + MESSAGE.length;

const children: TLSSocket[] = [];
const arrivalsMs: number[] = [];
let privateKey: KeyObject;

const jobs = {
  /** Gives its port. */
  async open({ cert, key, ports, checks }: Setup): Promise<number> {
    const { publicKey } = new X509Certificate(cert);
    privateKey = createPrivateKey(key);
    for (const port of ports) {
      const child = connect({ host: LOOPBACK, port, rejectUnauthorized: false }).setNoDelay();
      await once(child, 'secureConnect');
      children.push(child);
    }
    const take = (bytes: Buffer): void => {
      const [signature, message] = [bytes.subarray(0, SIGNATURE_BYTES), bytes.subarray(SIGNATURE_BYTES)];
      if (checks && !verify(null, message, publicKey, signature)) throw new Error('a signature does not hold');
      for (const child of children) child.write(bytes);
      arrivalsMs.push(nowMs());
    };
    let unread: Buffer = Buffer.alloc(0);
    const read = (bytes: Buffer): void => {
      unread = unread.length > 0 ? Buffer.concat([unread, bytes]) : bytes;
      for (; unread.length >= SIGNED_BYTES; unread = unread.subarray(SIGNED_BYTES))
        take(unread.subarray(0, SIGNED_BYTES));
    };
    const server = createServer({ cert, key }, (parent) => parent.on('data', read)).listen(0, LOOPBACK);
    await once(server, 'listening');
    return (server.address() as AddressInfo).port;
  },

  /** Gives the time at which each was sent. */
  send: ({ count, gapMs }: Record<'count' | 'gapMs', number>): Promise<number[]> =>
    inTurn(range(count), async () => {
      await sleep(gapMs);
      const startMs = nowMs();
      const bytes = Buffer.concat([sign(null, MESSAGE, privateKey), MESSAGE]);
      for (const child of children) child.write(bytes);
      return startMs;
    }),

  /** Waits for `count` messages, and gives the time of each one's arrival. */
  async arrivals(count: number): Promise<number[]> {
    while (arrivalsMs.length < count) await sleep(50);
    return arrivalsMs.splice(0);
  },
};

serveJobs(jobs);
