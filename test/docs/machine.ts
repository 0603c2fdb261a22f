import { mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { expect } from 'vitest';
import { type NetworkHost, TestNetwork } from '../support/namespaces.js';
import { PROJECT, Process, Sandbox } from '../support/processes.js';

/** Each machine has these to itself, so that an example can name a file there and leave the real ones alone. */
const PRIVATE_FOLDERS = ['/srv', '/var/lib'];
/** `ip netns exec` gives each command mounts of its own, so nothing else sees these. */
const ENTER = [
  ...PRIVATE_FOLDERS.map((path) => `mount -n --bind "$0${path}" ${path}`),
  'mount -n -t overlay -o "lowerdir=$0/etc:/etc" overlay /etc',
  'mount -n -o bind,ro "$1" "$1"', // The project
  'shift',
  'exec setsid "$@" </dev/null',
].join(' && ');

/** A host in a network namespace, with a home folder in which commands are typed. */
export class Machine {
  readonly home: string;
  readonly env: NodeJS.ProcessEnv;
  readonly #running = new Set<Process>();

  constructor(
    readonly host: NetworkHost,
    readonly root: string,
    names: Record<string, string>,
  ) {
    this.home = join(root, 'home');
    this.env = { HOME: this.home, PATH: `${this.home}/bin:${process.env.PATH}` };
    for (const folder of ['home/bin', ...PRIVATE_FOLDERS]) mkdirSync(join(root, folder), { recursive: true });
    const hosts = Object.entries({ localhost: '127.0.0.1', ...names }).map(([name, ip]) => `${ip} ${name}\n`);
    this.write('/etc/hosts', hosts.join(''));
    this.write('/etc/nsswitch.conf', 'passwd: files\ngroup: files\nhosts: files\n');
  }

  /** Where a path of this machine is, seen from outside. A relative one starts at the home folder. */
  at(path: string): string {
    return join(path.startsWith('/') ? this.root : this.home, path);
  }

  read(path: string): string {
    return readFileSync(this.at(path), 'utf8');
  }

  /** A file that starts with `#!` can be run. */
  write(path: string, content: string): void {
    mkdirSync(dirname(this.at(path)), { recursive: true });
    writeFileSync(this.at(path), content, { mode: content.startsWith('#!') ? 0o755 : 0o644 });
  }

  /** Types a command in a terminal of its own, with no input. */
  start(command: string): Process {
    const shell = ['bash', '-e', '-o', 'pipefail', '-c', command];
    const words = [...this.host.namespace.prefix, 'sh', '-c', ENTER, this.root, PROJECT, ...shell];
    const started = new Process(words, this.env, this.home);
    this.#running.add(started);
    started.child.on('close', () => this.#running.delete(started));
    return started;
  }

  /** Gives what a command prints, and fails unless it ends with 0. */
  async run(command: string): Promise<string> {
    const { code, stdout, stderr } = await this.start(command).exited;
    expect(code, `${command}\n${stdout}${stderr}`).toBe(0);
    return stdout;
  }

  /** Starts a command that goes on, and waits for a sign on standard error that it is ready. */
  async serve(command: string, ready = /is ready|^subscribed$/m): Promise<Process> {
    const started = this.start(command);
    await started.printed('stderr', ready);
    return started;
  }

  /** Signals all that the command has started, as Ctrl-C does. */
  async interrupt(started: Process, signal: NodeJS.Signals = 'SIGINT'): Promise<void> {
    if (!this.#running.has(started)) return;
    try {
      process.kill(-started.child.pid, signal);
    } catch {
      started.child.kill(signal); // It has no group yet, or none any more.
    }
    await started.exited;
  }

  async stop(signal: NodeJS.Signals, { except }: { except?: Process } = {}): Promise<void> {
    const others = [...this.#running].filter((started) => started !== except);
    await Promise.all(others.map((started) => this.interrupt(started, signal)));
  }
}

/** Machines on one switch with no way out, where only the given `names` can be looked up. */
export class Lan {
  readonly box = new Sandbox();
  readonly #network = new TestNetwork();
  readonly #switch = this.#network.addSwitch();
  readonly #machines: Machine[] = [];

  constructor(readonly names: Record<string, string> = {}) {}

  add(ip = `10.0.0.${100 + this.#machines.length}`): Machine {
    const root = this.box.at(String(this.#machines.length));
    const machine = new Machine(this.#network.addHost(this.#switch, ip), root, this.names);
    this.#machines.push(machine);
    return machine;
  }

  async dispose(): Promise<void> {
    await Promise.all(this.#machines.map((machine) => machine.stop('SIGKILL')));
    await Promise.all([this.box.dispose(), this.#network.dispose()]);
  }
}
