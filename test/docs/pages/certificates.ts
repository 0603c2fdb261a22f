import { expect } from 'vitest';
import { createAuthority } from '../../../src/index.js';
import { eventually } from '../../support/processes.js';
import type { Fleet, Page } from '../fleet.js';
import type { Machine } from '../machine.js';
import { type } from '../shell.js';

const REPLACED = /replaced the certificate in web1/;

/** These examples would ruin the shared fleet. Each has its own on one machine, with the authority at hand. */
async function ownFleet(fleet: Fleet, ...others: string[]): Promise<Machine> {
  const machine = fleet.spare();
  const authority = await createAuthority({ dir: machine.at('authority') });
  await authority.issue('/eu/ams/web1', { dir: machine.at('web1'), rights: ['admin'] });
  machine.env.SELECTCAST_DIR = 'web1';
  await machine.serve('selectcast agent');
  for (const path of others) {
    await authority.issue(path, { dir: machine.at('other') });
    await join(machine, 'other');
  }
  return machine;
}

function join(machine: Machine, dir: string) {
  return machine.serve(`selectcast agent --dir ${dir} --listen :0 --join ${machine.host.ip}`);
}

async function hosts(machine: Machine): Promise<string[]> {
  return JSON.parse(await machine.run('selectcast hosts --json')).map(({ path }) => path);
}

async function certificate(machine: Machine) {
  return JSON.parse(await machine.run('selectcast status --json')).certificate;
}

export const certificates: Page = {
  async '--valid 365d'(code, fleet) {
    const machine = await ownFleet(fleet);
    await type(code, machine, { issue: { warns: REPLACED } });
    await eventually(async () => expect((await certificate(machine)).days_left).toBeLessThanOrEqual(365));
    await machine.run('selectcast filter install still_admin "cpus > 0"');
  },
  async 'rebuilt host'(code, fleet) {
    const machine = await ownFleet(fleet, '/eu/ams/web2');
    await type(code, machine);
    expect(await hosts(machine)).toEqual(['/eu/ams/web1']);
    await join(machine, 'web2');
    expect(await hosts(machine)).toEqual(['/eu/ams/web1', '/eu/ams/web2']);
  },
  async 'db1.revoked'(code, fleet) {
    const machine = await ownFleet(fleet, '/us/nyc/db1');
    await type(code, machine);
    await eventually(async () => expect(await hosts(machine)).toEqual(['/eu/ams/web1']));
  },
  async '--delegate'(code, fleet) {
    const machine = await ownFleet(fleet);
    await type(code, machine);
    await join(machine, 'fra-web1');
    expect(await hosts(machine)).toEqual(['/eu/ams/web1', '/eu/fra/web1']);
  },
  async 'authority rotate'(code, fleet) {
    const machine = await ownFleet(fleet);
    const old = await certificate(machine);
    const loaded = async () => expect((await certificate(machine)).authority).not.toBe(old.authority);
    await type(code, machine, { issue: { warns: REPLACED }, retire: { before: () => eventually(loaded) } });
    expect(await hosts(machine)).toEqual(['/eu/ams/web1']);
  },
};
