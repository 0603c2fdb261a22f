import { writeFileSync } from 'node:fs';
import { relative } from 'node:path';
import { fileURLToPath } from 'node:url';
import { Children } from '../children.js';
import { atLeast, atMost, figure, progress, type Section } from '../report.js';
import type { Settings } from '../settings.js';
import { nowMs, range, sleep } from '../waiting.js';
import { Fleet, type Sample } from './fleet.js';
import { LEVELS_NOTE, levelRows } from './levels.js';
import { MESSAGES_AT_ONCE } from './load.js';
import { type Casting, cast } from './roles.js';

const FULL = {
  hosts: cast(4, 4),
  rounds: 80,
  roundMs: 15_000,
  gapMs: { longLived: 16_000, mortal: 48_000 },
  logAgeMs: 180_000,
};
const QUICK = {
  hosts: cast(2, 2),
  rounds: 10,
  roundMs: 3000,
  gapMs: { longLived: 600, mortal: 1200 },
  logAgeMs: 180_000,
};
/** Shares no factor with the number of mortal hosts, so that each has its turn, and neighbours not in a row. */
const VICTIM_STRIDE = 7;
/** A full collection costs as much as a call, so agents that are not judged are sampled only in some rounds. */
const SAMPLE_ALL_EVERY = 10;
const CATCH_UP_MS = 60_000;
const SAMPLES_FILE = fileURLToPath(new URL('../../soak.json', import.meta.url));

type Plan = typeof FULL;

/** Agent processes under a steady load of every kind, while one after another dies and returns. */
export async function soak({ quick, only }: Settings): Promise<Section[]> {
  if (only === 'peer') return [];
  const plan = quick ? QUICK : FULL;
  const longLived = plan.hosts.filter(({ isLongLived }) => isLongLived);
  return Children.during(async (children) => {
    progress(`soak: starting ${plan.hosts.length} agents`);
    const fleet = new Fleet(children, plan);
    await fleet.start(plan.hosts);
    const [startMs, startCpuMs] = [nowMs(), fleet.cpuMs];
    const rounds = await churn(fleet, plan);
    const lastedMs = nowMs() - startMs;
    const cores = (fleet.cpuMs - startCpuMs) / lastedMs;
    await fleet.rest();
    const owed = await catchUp(fleet, longLived);

    const { calls, errors, confirmed, deliveries, reportedLost } = fleet.ledger;
    const paths = longLived.map(({ path }) => path);
    const some = atLeast(1, '');
    const rows = [
      ...levelRows(rounds, paths),
      { what: 'Calls made', unit: '', ours: total(calls), target: some },
      { what: '  more that threw', unit: '', ours: total(errors) },
      { what: 'Deliveries, none twice or astray', unit: '', ours: deliveries, target: some },
      { what: '  messages reported in gaps', unit: '', ours: reportedLost },
      { what: 'Logged messages confirmed', unit: '', ours: confirmed.length, target: some },
      { what: '  missing at a long-lived durable subscriber', unit: '', ours: owed, target: atMost(0, '') },
      { what: 'CPU of all agents', unit: 'cores', ours: cores },
    ];
    const notes = [
      `Every ${plan.roundMs / 1000} s an agent is killed, or every third time stopped cleanly. It returns with its ` +
        `folder and address, at once or after ${plan.roundMs / 2000} s. ${longLived.length} agents are never stopped, ` +
        'and only those are judged. Among them are the first routers, two log servers and two durable subscribers.',
      `Those make a call about every ${plan.gapMs.longLived / 1000} s, and the others every ` +
        `${plan.gapMs.mortal / 1000} s. A publish is ${MESSAGES_AT_ONCE} messages. ` +
        `Logs are kept for ${plan.logAgeMs / 60_000} minutes. Calls: ${listed(calls)}. Errors: ${listed(errors)}.`,
      'A message that comes twice, also across a restart, or to the wrong host or subscription fails the run. ' +
        'Only a durable subscriber may see one again after a restart.',
      'Before each stop they are sampled after a full garbage collection. Timers are those that keep Node.js ' +
        `alive, as all of the agent's clock do. The samples are in ${relative('', SAMPLES_FILE)}.`,
      LEVELS_NOTE,
    ];
    const title = `A soak of ${plan.hosts.length} agent processes for ${figure(lastedMs / 60_000)} minutes`;
    return [{ title, peerName: 'No peer', rows, notes }];
  });
}

/** Gives the samples of each round. They are written down as they come, so that a run that fails leaves them too. */
async function churn(fleet: Fleet, { hosts, rounds, roundMs }: Plan): Promise<Sample[][]> {
  const mortal = hosts.filter(({ isLongLived }) => !isLongLived);
  const history: { seconds: number; cpuMs: number; restarted: string; samples: Sample[] }[] = [];
  const [startMs, startCpuMs] = [nowMs(), fleet.cpuMs];
  for (const round of range(rounds)) {
    const victim = mortal[(round * VICTIM_STRIDE) % mortal.length] as Casting;
    // The lap shifts the pattern, so that a host does not always end in the same way.
    const turn = round + Math.floor(round / mortal.length);
    // The long absence is enough to be declared failed, and the short one is not.
    await fleet.restart(victim, turn % 3 === 2, () => sleep(turn % 2 === 0 ? roundMs / 2 : 0));
    await sleep(Math.max(0, startMs + (round + 1) * roundMs - nowMs()));
    const seconds = (nowMs() - startMs) / 1000;
    history.push({
      seconds,
      cpuMs: fleet.cpuMs,
      restarted: victim.path,
      samples: await fleet.sample(round % SAMPLE_ALL_EVERY === SAMPLE_ALL_EVERY - 1),
    });
    writeFileSync(SAMPLES_FILE, JSON.stringify({ hosts, history }));
    const cores = (fleet.cpuMs - startCpuMs) / 1000 / seconds;
    if (round % 4 === 0)
      progress(`soak: round ${round + 1} of ${rounds}, ${figure(seconds, 's')}, ${figure(cores, 'cores')}`);
  }
  return history.map(({ samples }) => samples);
}

/** Gives the number of confirmed messages that the durable subscribers among `hosts` still lack in the end. */
async function catchUp(fleet: Fleet, hosts: readonly Casting[]): Promise<number> {
  for (const deadlineMs = nowMs() + CATCH_UP_MS; ; await sleep(1000)) {
    await fleet.readDiaries();
    const owed = hosts.reduce((sum, host) => sum + (host.isDurable ? fleet.ledger.owedTo(host) : 0), 0);
    if (owed === 0 || nowMs() > deadlineMs) return owed;
  }
}

function total(counts: ReadonlyMap<string, number>): number {
  return [...counts.values()].reduce((sum, count) => sum + count, 0);
}

function listed(counts: ReadonlyMap<string, number>): string {
  const entries = [...counts].sort().map(([name, count]) => `${figure(count)} × ${name}`);
  return entries.join(', ') || 'none';
}
