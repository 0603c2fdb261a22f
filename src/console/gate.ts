import { createHash, randomBytes, timingSafeEqual } from 'node:crypto';
import type { IncomingMessage } from 'node:http';

/** Loopback is open to every user of the machine, and to every site that its browser visits. */
export class Gate {
  readonly url: string;
  readonly #token = randomBytes(24).toString('base64url');
  readonly #hosts: readonly string[];

  constructor(port: number) {
    this.#hosts = ['127.0.0.1', 'localhost'].map((name) => new URL(`http://${name}:${port}`).host);
    this.url = `http://${this.#hosts[0]}/?token=${this.#token}`;
  }

  /** A foreign Host is a name that was pointed at loopback, and a foreign Origin is another site's script. */
  isOwn({ headers: { host = '', origin } }: IncomingMessage): boolean {
    return this.#hosts.includes(host) && (origin === undefined || origin === `http://${host}`);
  }

  admits(token: string | null | undefined): boolean {
    return timingSafeEqual(digest(token ?? ''), digest(this.#token));
  }
}

function digest(text: string): Buffer {
  return createHash('sha256').update(text).digest();
}
