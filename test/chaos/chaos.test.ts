import { afterEach, expect, test, vi } from 'vitest';
import { AgentCore } from '../../src/agent/agent.js';
import { Inbox } from '../../src/cast/inbox.js';
import { Journal } from '../../src/cast/journal.js';
import { MessageRun } from '../../src/cast/message-run.js';
import { Selector } from '../../src/cast/selector.js';
import { Tables } from '../../src/directory/tables.js';
import { LogStore } from '../../src/log/store/log-store.js';
import { SimFleet } from '../../src/sim/fleet.js';
import { cases, seeds } from '../support/fleets.js';
import { CHECKS, violationsOf } from './checks.js';
import { runChaos } from './run.js';
import { chosenSeeds, plant } from './tools.js';

/** Each of these has found a fault. */
const ONCE_FAILED = [23, 45, 61, 107, 119, 154, 170, 662, 876, 3150, 10151, 17308];

afterEach(() => vi.restoreAllMocks());

test.each(chosenSeeds([...seeds(4), ...ONCE_FAILED]))('every promise holds under chaos (seed %i)', async (seed) => {
  const run = await runChaos(seed);
  expect(violationsOf(run), run.story.join('\n')).toEqual({});
});

const loseSome = () => plant(Inbox, 'push', (real, args, calls) => calls % 7 === 0 || real(...args));

const repeatSome = () =>
  plant(Inbox, 'push', (real, [run, isPaced], calls) => {
    if (calls % 7 === 0) real(new MessageRun(run.envelope, run.position, run.count, run.bytes), isPaced);
    return real(run, isPaced);
  });

/** Leaves one buffer at its default size, far over what the check allows. */
const unbound = (name) => () =>
  plant(SimFleet, 'add', (real, [path, options]) =>
    real(path, { ...options, buffers: { ...options.buffers, [name]: undefined } }),
  );

const PLANTED = {
  'no delivery to a host that does not match': () => {
    for (const name of ['accepts', 'mayWant']) plant(Selector, name, () => true);
  },
  'none twice': () => plant(Journal, 'check', () => 'new'),
  'order kept': () => {
    const held = new Map();
    plant(Inbox, 'push', function (real, args, calls) {
      if (calls % 5 === 0 && !held.has(this)) return Boolean(held.set(this, args));
      const [pushed, earlier] = [real(...args), held.get(this)];
      return held.delete(this) ? real(...earlier) : pushed;
    });
  },
  'no loss that is not reported': loseSome,
  'no receipt that claims too much': loseSome,
  'no confirmed logged message lost': () => plant(LogStore, 'read', () => []),
  'bounded queues': unbound('repair'),
  'all tables agree after healing': () =>
    plant(Tables, 'put', function (real, [records, source]) {
      return real(
        records.filter(({ kind, signer }) => kind !== 'query' || signer.path === this.path),
        source,
      );
    }),
  'no internal error': () =>
    plant(Selector, 'accepts', (real, args, calls) => (calls === 50 ? undefined.fault : real(...args))),
};

test.each(Object.keys(CHECKS))('the check "%s" catches a fault that is planted for it', async (name) => {
  PLANTED[name]();
  expect(violationsOf(await runChaos(1))).toHaveProperty([name]);
});

/** Has one of the agent's calls give a wrong result. */
const distort = (name, change) => () => plant(AgentCore, name, async (real, args) => change(await real(...args)));

test.each(
  cases([
    [
      /has not found .* by its mark/,
      () => plant(AgentCore, 'set', (real, args) => Promise.race([real(...args), { complete: true }])),
    ],
    [/the receipt of .* does not name/, distort('send', (receipt) => ({ ...receipt, hosts: receipt.hosts.slice(1) }))],
    [/never ran/, distort('ask', (answers) => ({ ...answers, replies: [{ path: '/nobody', ok: true }] }))],
    [/query .* counts/, distort('query', ({ rows }) => ({ rows: rows.map((row) => ({ ...row, n: row.n + 1 })) }))],
    [/a call has never ended/, distort('query', () => new Promise(() => {}))],
    [/in the buffer link/, unbound('link')],
    [/had s\d+ \d+ twice/, repeatSome],
    [/had s\d+$/, PLANTED['no delivery to a host that does not match']],
    [/lacks \d+ of .* and was told of/, loseSome],
  ]),
)('the complaint %s is made of a fault that is planted for it', async (complaint, plantIt) => {
  plantIt();
  const run = await runChaos(2);
  expect(Object.values(CHECKS).flatMap((check) => [...check(run)])).toContainEqual(expect.stringMatching(complaint));
});
