import { cpSync, mkdirSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { expect } from 'vitest';
import { MAIN, PROJECT, type Process } from '../support/processes.js';
import { Lan, type Machine } from './machine.js';

/** Runs one example, given its text. */
export type Fixture = (code: string, fleet: Fleet) => Promise<unknown>;
/** A fixture for each example of a page, under words that only that example contains. */
export type Page = Record<string, Fixture>;

const NAMES = { 'gw.example.com': '10.0.0.1', 'web1.example.com': '10.0.0.5', 'web2.example.com': '10.0.0.2' };
const DIR = '.local/state/selectcast';
const HANDLERS =
  "--handler restart='echo restarted' --handler deploy='echo deployed $(cat)' --handler version='echo 1.4.2'";

/** The fleet that the manual takes for granted. Each agent's folder is the default one of its machine. */
export class Fleet {
  readonly #lan = new Lan(NAMES);
  readonly #members = new Map<Machine, Process>();
  readonly #guests: Machine[] = [];
  /** /eu/ams/web1, an admin, at 10.0.0.1 and gw.example.com */
  readonly web = this.#installedOn('10.0.0.1');
  /** /eu/ams/db1 */
  readonly db = this.#installedOn('10.0.0.11');
  /** /us/nyc/db1 */
  readonly farDb = this.#installedOn('10.0.0.12');

  async start(): Promise<void> {
    mkdirSync(this.#lan.box.at('node_modules'));
    symlinkSync(PROJECT, this.#lan.box.at('node_modules/selectcast'));
    const web = `--set role=web --set roles='["gpu"]' --set draining=false --datagrams ${HANDLERS}`;
    await this.#admit(this.web, '/eu/ams/web1', web);
    await Promise.all([
      this.#admit(this.db, '/eu/ams/db1', '--set role=db --set draining=true --join 10.0.0.1'),
      this.#admit(this.farDb, '/us/nyc/db1', '--set role=db --join 10.0.0.1'),
    ]);
  }

  /** A machine for one example, with the command and nothing else. */
  spare(ip?: string): Machine {
    const machine = this.#installedOn(ip);
    this.#guests.push(machine);
    return machine;
  }

  /** A spare machine with a certificate of this fleet, on which no agent runs yet. */
  async guest(path: string, { ip, dir = DIR }: { ip?: string; dir?: string } = {}): Promise<Machine> {
    const machine = this.spare(ip);
    await this.#lan.box.issue(path, { dir: machine.at(dir) });
    return machine;
  }

  /** Ends what an example has left running. Its agents leave the fleet, and give up their addresses. */
  async tidy(): Promise<void> {
    await Promise.all([...this.#members].map(([machine, agent]) => machine.stop('SIGINT', { except: agent })));
    for (const guest of this.#guests.splice(0)) {
      await guest.stop('SIGINT');
      guest.host.namespace.ip('link set eth0 down');
    }
    for (const machine of this.#members.keys()) machine.host.namespace.ip('neighbour flush all');
  }

  dispose(): Promise<void> {
    return this.#lan.dispose();
  }

  #installedOn(ip?: string): Machine {
    const machine = this.#lan.add(ip);
    symlinkSync(MAIN, machine.at('bin/selectcast'));
    return machine;
  }

  async #admit(machine: Machine, path: string, flags: string): Promise<void> {
    await this.#lan.box.issue(path, { dir: machine.at(DIR), rights: [machine === this.web ? 'admin' : 'send'] });
    this.#members.set(machine, await machine.serve(`selectcast agent ${flags}`));
  }
}

/** Puts a file or folder of the project on a machine. */
export function copyFromProject(path: string, machine: Machine, to = path): void {
  cpSync(join(PROJECT, path), machine.at(to), { recursive: true });
}

/** Runs a module to its end, and gives its output. A comment after `console.log(…);` is a line that it has to print. */
export async function runProgram(code: string, machine: Machine): Promise<string> {
  machine.write('example.mjs', code);
  const output = await machine.run('node example.mjs');
  for (const [, line] of code.matchAll(/console\.log\(.*\); \/\/ (.*)/g)) expect(output.split('\n')).toContain(line);
  return output;
}

/** Runs a snippet that takes `agent` for granted, between the lines that give it the rest and those that show its outcome. */
export function runSnippet(code: string, machine: Machine, { before = '', after = '' } = {}): Promise<string> {
  const start = "import { connect } from 'selectcast';\nconst agent = await connect();";
  return runProgram([start, before, code, after, 'await agent.close();'].join('\n'), machine);
}

/** Text as one word of a shell command. */
export function quoted(text: string): string {
  return `'${text.replaceAll("'", `'\\''`)}'`;
}
