import { describe, expect, test } from 'vitest';
import { sleep } from '../../src/base/time.js';
import { QUESTION } from '../../src/cast/ask/asking.js';
import { outcomeOf } from '../../src/cast/ask/outcome.js';
import { packReplies, signReply } from '../../src/cast/ask/signed-reply.js';
import { batchId } from '../../src/cast/envelope.js';
import { EMPTY_TALLY } from '../../src/cast/tally.js';
import { openBatch, packBatch, sealBatch } from '../../src/transport/batch.js';
import { Links } from '../../src/transport/links.js';
import { grid, pathsOf, pick, seeds, startFleet } from '../support/fleets.js';
import { linksOf } from '../support/relays.js';

const MiB = 1024 * 1024;

/** Gives each host the handler "job". Returns the paths of its runs. */
function handleOn(hosts, work = (host) => host.path, options = {}) {
  const runs = [];
  for (const host of hosts) {
    const handler = (request) => {
      runs.push(host.path);
      return work(host, request);
    };
    void host.agent.handle('job', handler, options);
  }
  return runs;
}

const slowly = (ms, result) => (host) => sleep(host.world.clock, ms).then(() => result ?? host.path);
const ask = (fleet, from, options = {}, payload = '') => fleet.run(fleet.agent(from).ask('job', payload, options));
const errorsOf = ({ replies }) => replies.map(({ error }) => error);

test('matching hosts answer, and one without the handler says so', async () => {
  const hosts = grid(2, 2, 2).map((path, at) => ({ path, attributes: { role: at % 2 ? 'db' : 'web' } }));
  const fleet = await startFleet(hosts);
  const runs = handleOn(fleet.hosts.slice(0, -1), (host, { text, from }) => `${from} to ${host.path}: ${text()}`);
  const answers = await ask(fleet, '/z0/z0/h0', { where: "role = 'db'" }, 'hi');
  expect(runs.sort()).toEqual(['/z0/z0/h1', '/z0/z1/h1', '/z1/z0/h1']);
  expect(answers).toMatchObject({ delivered: 4, failed: 1, complete: true, hosts: [...runs, '/z1/z1/h1'] });
  expect(answers.replies).toEqual([
    ...runs.map((path) => ({ path, ok: true, code: 0, stdout: `/z0/z0/h0 to ${path}: hi`, stderr: '' })),
    {
      path: '/z1/z1/h1',
      ok: false,
      code: null,
      stdout: '',
      stderr: 'no handler is named "job"\n',
      error: 'no_handler',
    },
  ]);
});

test.each([
  [() => undefined, { ok: true, code: 0, stdout: '' }],
  [() => ({ code: 2, stdout: 'a', stderr: 'b' }), { ok: false, code: 2, stdout: 'a', stderr: 'b' }],
  [() => Promise.reject(new Error('no disk')), { ok: false, code: 1, stderr: 'no disk\n' }],
  [() => ({ version: 1 }), { ok: false, code: 1, stderr: expect.stringContaining('JSON.stringify') }],
  [() => 42, { ok: false, code: 1 }],
  [() => new Error('no disk'), { ok: false, code: 1, stderr: 'no disk\n' }],
  [() => new Response('', { status: 500 }), { ok: false, code: 1, stderr: expect.stringContaining('returns text') }],
  [() => new ArrayBuffer(3), { ok: false, code: 1 }],
  [
    () =>
      new (class {
        stdout = 'a';
      })(),
    { ok: true, stdout: 'a' },
  ],
  [() => Uint8Array.of(0xff, 0), { ok: true, stdout_base64: '/wA=' }],
])('what a function gives becomes its reply: %s', async (work, reply) => {
  const fleet = await startFleet(grid(2));
  handleOn(fleet.hosts, work);
  expect((await ask(fleet, '/h0', { to: '/h1' })).replies).toMatchObject([reply]);
});

test('only admins and those that are allowed may run a handler, by ask or by topic', async () => {
  const senders = [
    { path: '/a/admin', rights: ['admin'] },
    { path: '/ops/1', rights: ['send'] },
    { path: '/opsx/1', rights: ['send'] },
  ];
  const fleet = await startFleet([...senders, { path: '/b/reader', rights: [] }]);
  const ranFor = [];
  const options = { allow: '/ops', topic: 'deploy.>' };
  await fleet.run(
    fleet.agent('/b/reader').handle('job', ({ from, topic }) => void ranFor.push([from, topic]), options),
  );
  const errors = [];
  for (const { path } of senders) {
    errors.push(...errorsOf(await ask(fleet, path, { to: '/b/reader' })));
    await fleet.send(path, { topic: 'deploy.web' });
  }
  expect(errors).toEqual([undefined, undefined, 'denied']);
  expect(ranFor).toEqual(['/a/admin', '/ops/1'].flatMap((from) => [null, 'deploy.web'].map((topic) => [from, topic])));
  await expect(ask(fleet, '/b/reader')).rejects.toThrow('send right');
});

describe('replies', () => {
  test('arrive as they are made, long before the slowest', async () => {
    const fleet = await startFleet(grid(2, 2, 2));
    handleOn(fleet.hosts, (host) => slowly(host.path === '/z1/z1/h1' ? 20_000 : 10)(host));
    const [startMs, times] = [fleet.now, []];
    await ask(fleet, '/z0/z0/h0', { onReply: () => times.push(fleet.now - startMs) });
    expect(times.map((ms) => ms < 1000)).toEqual([...Array(7).fill(true), false]);
  });

  test('of 1 MiB arrive whole through a thin link, and longer ones are cut between characters and marked', async () => {
    const fleet = await startFleet(grid(2, 12));
    for (const host of fleet.within('/z1'))
      fleet.network.shape(host, fleet.host('/z0/h0'), { bytesPerSecond: 2 * MiB });
    handleOn(fleet.hosts, ({ path }) => (path === '/z1/h5' ? '€'.repeat(MiB) : 'x'.repeat(MiB)));
    const { replies, complete } = await ask(fleet, '/z0/h0', { zone: '/z1' });
    // Each crosses the zone once, and the thin link once: a full router has nothing sent again.
    expect(fleet.within('/z1').reduce((sum, { traffic }) => sum + traffic.bytes, 0)).toBeLessThan(25 * MiB);
    expect(complete).toBe(true);
    expect(replies.filter(({ stdout, truncated }) => stdout === 'x'.repeat(MiB) && !truncated)).toHaveLength(11);
    const cut = replies.find(({ truncated }) => truncated);
    expect([cut.path, cut.stdout === '€'.repeat(Math.floor(MiB / 3))]).toEqual(['/z1/h5', true]);
  });

  test('past 64 MiB in all keep their codes, and the result says what it left out', async () => {
    const fleet = await startFleet(grid(66));
    handleOn(fleet.hosts, () => 'x'.repeat(MiB));
    let streamed = 0;
    const answers = await ask(fleet, '/h0', { onReply: ({ stdout }) => (streamed += stdout.length) });
    expect(streamed).toBe(66 * MiB);
    expect(answers.replies.filter(({ truncated }) => truncated)).toMatchObject(Array(2).fill({ ok: true, stdout: '' }));
    expect(answers.warnings).toEqual([expect.stringContaining('64 MiB')]);
  });
});

describe('a handler', () => {
  test('that hangs is told to stop, and the next request gets its turn', async () => {
    const fleet = await startFleet(grid(2));
    const signals = [];
    handleOn(
      [fleet.host('/h1')],
      (_, { signal }) =>
        new Promise((resolve) => signal.addEventListener('abort', () => resolve(void signals.push(signal)))),
      {
        timeout: 2000,
        concurrency: 1,
      },
    );
    const both = await fleet.run(Promise.all([1, 2].map(() => fleet.agent('/h0').ask('job', '', { to: '/h1' }))));
    expect(both.flatMap(errorsOf)).toEqual(['timeout', 'timeout']);
    expect(signals.map(({ aborted }) => aborted)).toEqual([true, true]);
  });

  test('that ignores its signal is reported, and keeps its slot until it has ended', async () => {
    const fleet = await startFleet(grid(2));
    const runs = handleOn([fleet.host('/h1')], slowly(100_000), { concurrency: 1, timeout: 1000 });
    const both = await fleet.run(Promise.all([1, 2].map(() => fleet.agent('/h0').ask('job', '', { to: '/h1' }))));
    expect([both.flatMap(errorsOf), runs.length]).toEqual([['timeout', 'busy'], 1]);
  });

  test('can be waited for for hours', async () => {
    const fleet = await startFleet(grid(2, 1));
    handleOn(fleet.hosts, slowly(15 * 60_000), { timeout: 3_600_000 });
    const asked = fleet.agent('/z0/h0').ask('job', '', { timeout: 7_200_000 });
    expect(await fleet.run(asked, 3_600_000)).toMatchObject({ delivered: 2, failed: 0 });
  });

  test('that outlasts the asker goes on, and a request that was still waiting never starts', async () => {
    const fleet = await startFleet(grid(2, 2));
    const runs = handleOn([fleet.host('/z1/h1')], slowly(5000), { concurrency: 1 });
    const options = { to: '/z1/h1', timeout: 1000 };
    const both = await fleet.run(Promise.all([1, 2].map(() => fleet.agent('/z0/h0').ask('job', '', options))));
    expect(both.flatMap(errorsOf)).toEqual(['running', 'busy']);
    await fleet.advance(20_000);
    expect(runs).toHaveLength(1);
  });

  test('hit by a thousand requests runs a few at a time, queues some and refuses the rest', async () => {
    const fleet = await startFleet(grid(2));
    let [running, most] = [0, 0];
    const work = async (host) => {
      most = Math.max(most, ++running);
      await sleep(host.world.clock, 500);
      running--;
    };
    const runs = handleOn([fleet.host('/h1')], work, { concurrency: 8 });
    const all = await fleet.run(
      Promise.all(Array.from({ length: 1000 }, () => fleet.agent('/h0').ask('job', '', { to: '/h1' }))),
    );
    expect([most, runs.length]).toEqual([8, 8 + 128]);
    expect(all.flatMap(errorsOf).filter((error) => error === 'busy')).toHaveLength(1000 - 136);
  });

  test('frees its name when it is closed, and bad settings are refused', async () => {
    const fleet = await startFleet(grid(1));
    const agent = fleet.agent('/h0');
    const handling = await fleet.run(agent.handle('Job', () => 'one'));
    await expect(agent.handle('job', () => 'two')).rejects.toMatchObject({ code: 'conflict' });
    for (const options of [{ concurrency: 0 }, { timeout: '5s' }, { allow: 'ops' }, { topic: 'a b' }, { alow: '/' }]) {
      await expect(agent.handle('other', () => '', options)).rejects.toMatchObject({ code: 'usage' });
    }
    await handling.close();
    expect(errorsOf(await ask(fleet, '/h0'))).toEqual(['no_handler']);
  });
});

describe('runs once', () => {
  test.each(seeds(24))('and every survivor answers, when a router dies at any moment, seed %i', async (seed) => {
    const fleet = await startFleet(grid(2, 2, 3), { seed });
    const runs = handleOn(fleet.hosts, (host) => slowly(fleet.random() * 600)(host));
    const { attributes } = await fleet.run(fleet.agent('/z0/z0/h0').zone(pick(fleet, ['/z1', '/z1/z1'])));
    const router = fleet.host(attributes.routers[0]);
    const asked = fleet.agent('/z0/z0/h0').ask('job');
    await fleet.advance(fleet.random() ** 3 * 400);
    router[pick(fleet, ['kill', 'powerOff'])]();
    const answers = await fleet.run(asked);
    expect(runs.sort()).toEqual([...new Set(runs)]);
    expect(answers.replies.filter(({ path, ok, stdout }) => ok && stdout === path).map(({ path }) => path)).toEqual(
      expect.arrayContaining(pathsOf(fleet.running)),
    );
    expect([...answers.hosts, ...answers.unreachable, ...answers.absent].sort()).toEqual(pathsOf(fleet.hosts));
  });

  async function withRogue() {
    const fleet = await startFleet(grid(2));
    const { world, credentials } = await fleet.add('/rogue');
    const links = linksOf({ world, credentials });
    const header = { run: 1, delivery: 'ask', serial: 1, zone: '/', handler: 'job', dryRun: false };
    const batch = sealBatch(credentials.signer, header, Buffer.alloc(4), 1);
    const target = fleet.host('/h1');
    const repeat = (ageMs) => {
      const link = links.to(target);
      const step = { path: '/h1', rowAgeMs: 0, budgetMs: 3000, ticket: 1, ageMs };
      return fleet.run(link.call(QUESTION, () => ({ ...step, batch: packBatch(batch, link) }), { timeoutMs: 5000 }));
    };
    return { fleet, target, repeat };
  }

  test.each([
    { fault: 'kill', start: {}, ageMs: 0 },
    { fault: 'powerOff', start: {}, ageMs: 0 },
    { fault: 'kill', start: { freshDisk: true }, ageMs: 30_000 },
  ])('when the request comes again after %j', async ({ fault, start, ageMs }) => {
    const { fleet, target, repeat } = await withRogue();
    const before = handleOn([target]);
    await repeat(0);
    target[fault]();
    await fleet.advance(15_000);
    await fleet.run(target.start(start));
    const after = handleOn([target]);
    const again = (await repeat(ageMs)) ?? (await repeat(ageMs));
    expect([before, after]).toEqual([['/h1'], []]);
    expect(Buffer.from(again.body.replies[0][1]).toString()).toContain('lost');
  });
});

test.each([['/z1/h1'], ['/z1/h0', '/z1/h1']])(
  'a request is not run once its sender has given up: %s paused',
  async (...paused) => {
    const fleet = await startFleet(grid(2, 2));
    await fleet.send('/z0/h0');
    const runs = handleOn(fleet.hosts);
    for (const path of paused) fleet.host(path).pause(60_000);
    expect(await ask(fleet, '/z0/h0', { to: '/z1/h1', timeout: 5000 })).toMatchObject({ complete: false });
    await fleet.advance(80_000);
    expect(runs).toEqual([]);
  },
);

test('an ask that is aborted while its agent catches up after a pause is not sent', async () => {
  const fleet = await startFleet(grid(2, 2));
  const runs = handleOn(fleet.hosts);
  fleet.host('/z0/h1').pause(30_000);
  await fleet.advance(30_000);
  const controller = new AbortController();
  const asked = fleet.agent('/z0/h1').ask('job', '', { signal: controller.signal });
  controller.abort();
  await expect(asked).rejects.toThrow('aborted');
  await fleet.advance(60_000);
  expect(runs).toEqual([]);
});

test('a host that does not answer is unreachable, and once it has failed absent', async () => {
  const fleet = await startFleet(grid(2, 3));
  handleOn(fleet.hosts);
  fleet.host('/z1/h2').powerOff();
  expect(await ask(fleet, '/z0/h0')).toMatchObject({ delivered: 5, unreachable: ['/z1/h2'], complete: false });
  await fleet.heal();
  expect(await ask(fleet, '/z0/h0')).toMatchObject({ delivered: 5, absent: ['/z1/h2'], complete: true });
});

test.each(['forged', 'stale', 'withheld'])('a %s reply does not count, whatever the router says', async (kind) => {
  const fleet = await startFleet(grid(2, 2));
  const { attributes } = await fleet.run(fleet.agent('/z0/h0').zone('/z1'));
  const [router, victim] = attributes.routers.map(fleet.host);
  const serve = Links.prototype.serve;
  const lie = ({ body, link }) => {
    const id = batchId(openBatch(body.batch, link, undefined));
    const forged = {
      ...signReply(router.credentials.signer, id, outcomeOf('x')),
      signer: victim.credentials.signer.member,
    };
    const stale = signReply(victim.credentials.signer, 'another', outcomeOf('x'));
    const replies = packReplies({ forged: [forged], stale: [stale], withheld: [] }[kind], link);
    return { tally: { ...EMPTY_TALLY, delivered: 1, hosts: [victim.path] }, replies };
  };
  // Both hosts of the zone come back, the one that lies first, so that it is the router again.
  for (const host of [router, victim]) await fleet.run(host.agent.close());
  Links.prototype.serve = function (method, handler) {
    serve.call(this, method, method === QUESTION ? lie : handler);
  };
  await fleet.run(router.start()).finally(() => Object.assign(Links.prototype, { serve }));
  await fleet.run(victim.start());
  expect(await ask(fleet, '/z0/h0', { zone: '/z1' })).toMatchObject({ replies: [], unreachable: [victim.path] });
});

describe('in batches', () => {
  test('each starts when the one before has ended, and the first failure stops the rest', async () => {
    const fleet = await startFleet(grid(2, 10));
    const log = [];
    handleOn(fleet.hosts, async (host) => {
      log.push('start');
      await sleep(host.world.clock, 1000);
      log.push('end');
      return { code: host.path === '/z0/h5' ? 1 : 0 };
    });
    const batches = [];
    const answers = await ask(fleet, '/z1/h0', {
      batch: '10%',
      timeout: 2000,
      onBatch: (batch) => batches.push(batch),
    });
    expect(log.join(' ')).toBe('start start end end '.repeat(3).trim());
    expect(batches.at(-1)).toEqual({ number: 3, of: 10, hosts: ['/z0/h4', '/z0/h5'] });
    expect(answers).toMatchObject({ delivered: 6, failed: 1, not_asked: grid(2, 10).slice(6) });
  });

  test('none starts while a matching host hangs, and a host that does not exist is named', async () => {
    const fleet = await startFleet(grid(3));
    const runs = handleOn(fleet.hosts);
    fleet.host('/h2').pause(4000);
    expect(await ask(fleet, '/h0', { batch: 1, timeout: 2000 })).toMatchObject({
      unreachable: ['/h2'],
      not_asked: ['/h0', '/h1'],
    });
    expect(runs).toEqual([]);
    expect(await ask(fleet, '/h0', { batch: 1, to: ['/h1', '/h9'] })).toMatchObject({
      hosts: ['/h1'],
      unknown: ['/h9'],
    });
  });

  test('a host that the job brings down stops the roll', async () => {
    const fleet = await startFleet(grid(4));
    handleOn(fleet.hosts, (host) => (host.path === '/h1' ? host.kill() : undefined));
    expect(await ask(fleet, '/h3', { batch: 1 })).toMatchObject({
      hosts: ['/h0'],
      unreachable: ['/h1'],
      not_asked: ['/h2', '/h3'],
    });
  });

  test('all are asked when none fails, an abort asks no more, and a bad size is refused', async () => {
    const fleet = await startFleet(grid(5));
    const runs = handleOn(fleet.hosts);
    expect(await ask(fleet, '/h0', { batch: 2 })).toMatchObject({ hosts: grid(5), not_asked: [], warnings: [] });
    const controller = new AbortController();
    const options = { batch: 2, signal: controller.signal, onReply: () => controller.abort() };
    await expect(ask(fleet, '/h4', options)).rejects.toThrow('aborted');
    await fleet.advance(5000);
    expect(runs).toHaveLength(5 + 2);
    for (const batch of [0, 1.5, '0%', '101%', 'half'])
      await expect(ask(fleet, '/h0', { batch })).rejects.toThrow('not a batch');
  });
});
