import { createInterface } from 'node:readline';
import { fileURLToPath } from 'node:url';
import { expect } from 'vitest';
import { createAuthority } from '../../src/index.js';
import type { NetworkHost } from './namespaces.js';
import { eventually, type Process, Sandbox } from './processes.js';

const PROGRAM = fileURLToPath(new URL('stream-host.mjs', import.meta.url));

/** An agent in a child process, which publishes or follows one stream. */
class StreamHost {
  readonly #answers: AsyncIterator<string>;

  constructor(
    readonly path: string,
    readonly process: Process,
  ) {
    this.#answers = createInterface({ input: process.child.stdout })[Symbol.asyncIterator]();
  }

  /** Runs one of the jobs of stream-host.mjs. */
  async do(job: string, argument?: object) {
    this.process.child.stdin.write(`${JSON.stringify({ job, argument })}\n`);
    const { done, value } = await this.#answers.next();
    if (done) throw new Error(`${this.path} ended during ${job}:\n${(await this.process.exited).stderr}`);
    return JSON.parse(value).result;
  }

  async receivesMore(count: number): Promise<void> {
    await this.receives((await this.do('progress')).received + count);
  }

  async receives(total: number): Promise<void> {
    await eventually(async () => expect((await this.do('progress')).received).toBeGreaterThanOrEqual(total));
  }
}

/** Starts a fleet for this test, on loopback unless a host says where it is `on`. The rest goes to `startAgent`. */
export async function startStreamHosts(plans: { path: string; on?: NetworkHost }[]): Promise<StreamHost[]> {
  const box = Sandbox.forThisTest();
  const authority = await createAuthority();
  const hosts = plans.map(
    ({ path, on }) => new StreamHost(path, box.spawn([...(on?.namespace.prefix ?? []), process.execPath, PROGRAM])),
  );
  const join = [];
  for (const [at, { path, on, ...options }] of plans.entries()) {
    const [identity, listen] = [await authority.issue(path), `${on?.ip ?? '127.0.0.1'}:0`];
    join.push(await hosts[at].do('start', { identity, listen, join: join.slice(0, 1), ...options }));
  }
  await eventually(async () => {
    for (const status of await doAll(hosts, 'status')) expect(status.hosts).toBe(hosts.length);
  });
  return hosts;
}

export function doAll(hosts: StreamHost[], job: string, argument?: object) {
  return Promise.all(hosts.map((host) => host.do(job, argument)));
}

/** The host of `zone` through which most messages have passed. */
export async function busiestRouter(hosts: StreamHost[], zone: string): Promise<StreamHost> {
  const within = hosts.filter(({ path }) => path.startsWith(`${zone}/`));
  const counts = (await doAll(within, 'status')).map(({ counters }) => counters.forwarded);
  expect(Math.max(...counts)).toBeGreaterThan(0);
  return within[counts.indexOf(Math.max(...counts))];
}

/** Every message, in order and once, and no notice. It names the first difference, where a diff would list thousands. */
export function expectWhole({ path, events }, written): void {
  const at = events.findIndex((event, index) => event !== written[index]?.text);
  expect(events[at], `${path}, in place of message ${at}`).toBeUndefined();
  expect(events.length, path).toBe(written.length);
}
