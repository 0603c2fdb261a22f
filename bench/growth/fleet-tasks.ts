// Jobs for whole agents. They run in the simulator, where waiting costs nothing and all are in one heap.
import { ok, strictEqual } from 'node:assert';
import { randomBytes } from 'node:crypto';
import type { SimHost } from '../../dist/sim/fleet.js';
import { internal } from '../children.js';
import { inTurn, range } from '../waiting.js';
import type { Task } from './task.js';

const { SimFleet } = await internal<typeof import('../../dist/sim/fleet.js')>('sim/fleet.js');

const TWO_ZONES = ['/east/a', '/east/b', '/west/a', '/west/b'];
const LIMIT_MS = 600_000;
const IDLE_MS = 10_000;
const SAMPLED_CALLS = 30;

type Agent = SimHost['agent'];
type InTurnOrTogether = <T>(items: readonly number[], work: (item: number) => Promise<T>) => Promise<T[]>;

const together: InTurnOrTogether = (items, work) => Promise.all(items.map(work));

export const FLEET_TASKS: readonly Task[] = [
  onTwoZones('Subscriptions, made together', 10_000, 1, (size, near, far) => subscribe(size, together, near, far)),
  {
    what: 'Subscriptions, each awaited (estimate)',
    size: 10_000,
    copies: 1,
    isSample: true,
    scale: (size) => size / SAMPLED_CALLS,
    async prepare(size) {
      const { fleet, near, far } = await startTwoZones();
      await fleet.run(near.subscribe(range(size / 2).map((at) => `earlier.t${at}`)));
      return () => fleet.run(subscribe(SAMPLED_CALLS, inTurn, near, far), LIMIT_MS);
    },
  },
  onTwoZones('Attributes, set together', 25, 5, async (size, near, far) => {
    await near.set(Object.fromEntries(range(size).map((at) => [`attribute${at}`, at])));
    strictEqual((await far.send('', { where: `attribute${size - 1} = ${size - 1}` })).delivered, 1);
  }),
  aggregations('Aggregations, installed together', together),
  aggregations('Aggregations, each awaited', inTurn),
  onTwoZones('Bytes of a send', 100_000, 3, async (size, near, far) => {
    // Unread, the message stays with the subscription.
    const subscription = await far.subscribe();
    strictEqual((await near.send(randomBytes(size))).delivered, TWO_ZONES.length);
    return subscription;
  }),
  {
    what: 'Hosts of one zone, for each agent',
    size: 20,
    copies: 1,
    scale: (size) => 1 / size,
    async prepare(size) {
      const fleet = await fleetOf(range(size).map((at) => `/zone/host${at}`));
      return async () => {
        await fleet.startAll(LIMIT_MS);
        await fleet.until(() => fleet.converged());
        await fleet.advance(IDLE_MS);
        return fleet;
      };
    },
  },
];

async function subscribe(count: number, each: InTurnOrTogether, near: Agent, far: Agent): Promise<unknown> {
  const made = await each(range(count), (at) => near.subscribe(`topic.t${at}`));
  ok(made.every(({ complete }) => complete));
  strictEqual((await far.send('', { topic: `topic.t${count - 1}` })).delivered, 1);
  return made;
}

function aggregations(what: string, each: InTurnOrTogether): Task {
  return onTwoZones(what, 25, 1, async (size, near, far) => {
    // Agents of one process share compiled queries, so each text is new.
    const salt = randomBytes(4).readUInt32BE();
    await each(range(size), (at) => near.install(`a${at}`, `SELECT COUNT(*) AS a${at} WHERE cpus <> ${salt}.5`));
    const { attributes } = await far.zone('/');
    ok(range(size).every((at) => attributes[`a${at}`] === TWO_ZONES.length));
  });
}

function onTwoZones(
  what: string,
  usual: number,
  copies: number,
  work: (size: number, near: Agent, far: Agent) => Promise<unknown>,
): Task {
  return {
    what,
    size: usual,
    copies,
    async prepare(size) {
      const { fleet, near, far } = await startTwoZones();
      return () => fleet.run(work(size, near, far), LIMIT_MS);
    },
  };
}

async function startTwoZones() {
  const fleet = await fleetOf(TWO_ZONES);
  await fleet.startAll();
  return { fleet, near: (fleet.hosts[1] as SimHost).agent, far: (fleet.hosts[3] as SimHost).agent };
}

async function fleetOf(paths: readonly string[]) {
  const fleet = await SimFleet.create({ seed: 1 });
  for (const path of paths) await fleet.add(path, { checksSignatures: true });
  return fleet;
}
