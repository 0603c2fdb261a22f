import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import type { Agent } from '../../agent/api.js';
import { connect } from '../../api/connect.js';
import { UnreachableError } from '../../base/errors.js';
import { createAuthority } from '../../node/authority.js';
import type { PlannedHost } from '../../node/zones-file.js';
import { AgentProcess } from './agent-process.js';
import { linkDemo, makeDemoRoot, removeDemoFiles } from './files.js';

const POLL_MS = 50;
const PATIENCE_MS = 30_000;

/** One agent process for each host, under an authority that exists only in this process. */
export class DemoFleet {
  /** The host that the tour speaks through. It alone is an admin. */
  readonly operator: string;
  readonly #hosts: readonly PlannedHost[];
  readonly #signal: AbortSignal;
  readonly #root = makeDemoRoot();
  readonly #processes = new Map<string, AgentProcess>();
  readonly #connections = new Map<string, Agent>();

  constructor(hosts: readonly PlannedHost[], signal: AbortSignal) {
    this.#hosts = hosts;
    this.#signal = signal;
    this.operator = hosts[0]?.path ?? '';
    signal.addEventListener('abort', () => void this.#killAll());
    // For an exit that skips `stop`, as when the reader of the output goes away.
    process.on('exit', () => {
      void this.#killAll();
      removeDemoFiles(this.#root);
    });
  }

  get size(): number {
    return this.#hosts.length;
  }

  dirOf(path: string): string {
    return join(this.#root, path);
  }

  async start(): Promise<void> {
    const authority = await createAuthority();
    for (const { path, attributes } of this.#hosts) {
      const rights = [path === this.operator ? 'admin' : 'send'] as const;
      await authority.issue(path, { rights, attributes, dir: this.dirOf(path) });
    }
    await this.#launch(this.operator, []);
    await this.revive();
  }

  /** Starts every agent that is not running, and waits until the operator counts them all. */
  async revive(): Promise<void> {
    const operator = await this.connect(this.operator);
    const missing = this.#hosts.filter(({ path }) => !this.#processes.has(path));
    await Promise.all(missing.map(({ path }) => this.#launch(path, [operator.address])));
    await this.until('every agent to join', async () => (await operator.status()).hosts === this.size);
  }

  async connect(path: string): Promise<Agent> {
    const agent = this.#connections.get(path) ?? (await connect({ dir: this.dirOf(path), signal: this.#signal }));
    this.#connections.set(path, agent);
    return agent;
  }

  /** Returns the id of the process that was killed. */
  async kill(path: string): Promise<number | undefined> {
    const victim = this.#processes.get(path);
    await this.#connections.get(path)?.close();
    await victim?.kill();
    this.#connections.delete(path);
    this.#processes.delete(path);
    return victim?.pid;
  }

  async until(what: string, holds: () => Promise<boolean> | boolean): Promise<void> {
    const deadline = performance.now() + PATIENCE_MS;
    while (!(await holds())) {
      if (performance.now() > deadline) throw new UnreachableError(`gave up waiting for ${what}`);
      await sleep(POLL_MS, undefined, { signal: this.#signal });
    }
  }

  /** Lets commands reach the operator with no flag. Returns false if they would reach some other agent. */
  async becomeDefault(): Promise<boolean> {
    if (!linkDemo(this.dirOf(this.operator))) return false;
    const reached = await connect({ signal: this.#signal }).catch(() => undefined);
    await reached?.close();
    return reached?.address === (await this.connect(this.operator)).address;
  }

  async stop(): Promise<void> {
    await this.#killAll();
    await Promise.allSettled([...this.#connections.values()].map((agent) => agent.close()));
    removeDemoFiles(this.#root);
  }

  async #launch(path: string, join: readonly string[]): Promise<void> {
    this.#signal.throwIfAborted();
    const agent = new AgentProcess(this.#root, this.dirOf(path), join);
    this.#processes.set(path, agent);
    await agent.ready;
  }

  async #killAll(): Promise<void> {
    await Promise.all([...this.#processes.values()].map((agent) => agent.kill()));
  }
}
