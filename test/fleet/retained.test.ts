import { describe, expect, test, vi } from 'vitest';
import { LIMITS } from '../../src/base/limits.js';
import { HOUR_MS, MINUTE_MS } from '../../src/base/time.js';
import { objectionTo, signRecord } from '../../src/directory/record-format.js';
import { RetainedMemory } from '../../src/directory/retained-memory.js';
import { Table } from '../../src/directory/table.js';
import { LogReader } from '../../src/log/reader.js';
import { buildFleet, grid, listen, pathsOf, pick, seeds, startFleet } from '../support/fleets.js';
import { logOf, publishLog } from '../support/logs.js';

const [SENDER, AWAY, DB] = ['/z0/h2', '/z1/h2', '/z1/h1'];
const WEB = { where: "role = 'web'", retain: HOUR_MS };
const LARGE = 'x'.repeat(LIMITS.messageBytes);

const web = (path) => ({ path, attributes: { role: path === DB ? 'db' : 'web' } });
const webFleet = (options = {}) => startFleet(grid(2, 3).map(web), options);
const othersThan = (fleet, host) => fleet.hosts.filter((other) => other !== host);
const textsOf = (heard) => heard.map(({ text }) => text);

/** What a program that subscribes now has got after a while. */
async function collect(fleet, path, topics = []) {
  const heard = await listen(fleet, [fleet.host(path)], topics);
  await fleet.advance(8000);
  return textsOf(heard);
}

async function restart(fleet, path, options = {}) {
  fleet.host(path).powerOff();
  await fleet.run(fleet.host(path).start(options));
}

const resume = (fleet, host) => fleet.run(host.start());
const ABSENCES = {
  killed: { go: (_, host) => host.kill(), back: resume },
  'left cleanly': { go: (fleet, host) => fleet.run(host.agent.leave()), back: resume },
  paused: { go: (_, host) => host.pause(40_000), back: (fleet) => fleet.advance(40_000) },
  'cut off': {
    go: (fleet, host) => fleet.network.partition([host], othersThan(fleet, host)),
    back: (fleet) => fleet.network.heal(),
  },
};

describe.each(Object.entries(ABSENCES))('a host that was %s', (_, { go, back }) => {
  /** Returns what the host's programs have got, before and after it was away. */
  async function whileAway(fleet, work) {
    const host = fleet.host(AWAY);
    const before = await listen(fleet, [host]);
    await go(fleet, host);
    const isDown = !host.running;
    await work();
    await fleet.advance(15_000);
    await back(fleet, host);
    const after = isDown ? await listen(fleet, [host]) : [];
    await fleet.heal();
    await fleet.advance(8000);
    return [...before, ...after];
  }

  test('gets it once, and not again after a power cut', async () => {
    const fleet = await webFleet();
    const heard = await whileAway(fleet, async () => {
      expect((await fleet.send(SENDER, WEB)).hosts).toEqual(['/z0/h0', '/z0/h1', SENDER, '/z1/h0']);
    });
    expect(heard).toEqual([{ path: AWAY, text: 'hello', topic: null, from: SENDER }]);
    await restart(fleet, AWAY);
    expect(await collect(fleet, AWAY)).toEqual([]);
  });

  test('does not get one that was cancelled or has expired meanwhile', async () => {
    const fleet = await webFleet();
    const heard = await whileAway(fleet, async () => {
      const { id } = await fleet.send(SENDER, WEB, 'cancelled');
      await fleet.run(fleet.agent(SENDER).cancelRetained(id));
      await fleet.send(SENDER, { retain: 5000 }, 'expired');
      await fleet.send(SENDER, WEB, 'kept');
    });
    expect(textsOf(heard)).toEqual(['kept']);
  });

  test('does not act on its own copy of one that was cancelled meanwhile', async () => {
    const fleet = await webFleet();
    const { id } = await fleet.send(SENDER, { topic: 't', retain: HOUR_MS }, 'cancelled');
    await fleet.send(SENDER, { topic: 't', retain: HOUR_MS }, 'kept');
    const host = fleet.host(AWAY);
    await go(fleet, host);
    await fleet.run(fleet.agent(SENDER).cancelRetained(id));
    if (!host.running) await back(fleet, host);
    const heard = await listen(fleet, [host], 't');
    await fleet.advance(15_000);
    fleet.network.heal();
    await fleet.heal();
    await fleet.advance(8000);
    expect(textsOf(heard)).toEqual(['kept']);
  });
});

test('a joiner gets it with its id after the sender has gone, and a host that does not match only once it does', async () => {
  const fleet = await webFleet();
  const { id } = await fleet.send(SENDER, { ...WEB, topic: 'deploy' });
  await fleet.send(SENDER, { ...WEB, topic: 'deploy', zone: '/z0' }, 'elsewhere');
  fleet.host(SENDER).kill();
  const joiner = await fleet.add('/z2/new', { attributes: { role: 'web' } });
  await fleet.run(joiner.start());
  const subscription = await fleet.run(joiner.agent.subscribe('deploy'));
  const { value } = await fleet.run(subscription[Symbol.asyncIterator]().next());
  expect([value.id, value.from, value.topic, value.delivery, value.text()]).toEqual([
    id,
    SENDER,
    'deploy',
    'retained',
    'hello',
  ]);

  const heard = await listen(fleet, [fleet.host(DB)], 'deploy');
  await fleet.advance(8000);
  expect(heard).toEqual([]);
  await fleet.run(fleet.agent(DB).set({ role: 'web' }));
  await fleet.advance(8000);
  expect(textsOf(heard)).toEqual(['hello']);
});

test('with no topic a host counts at once, and its first subscriber gets the messages in order, even after a restart', async () => {
  const fleet = await webFleet();
  for (const text of ['a', 'b', 'c']) expect((await fleet.send(SENDER, WEB, text)).hosts).toContain(AWAY);
  await restart(fleet, AWAY);
  expect(await collect(fleet, AWAY)).toEqual(['a', 'b', 'c']);
  expect(await collect(fleet, AWAY)).toEqual([]);
});

test('a subscriber whose filter refuses it neither uses it up nor has it fetched again and again', async () => {
  const fleet = await webFleet();
  const text = JSON.stringify({ size: 1, padding: 'x'.repeat(100_000) });
  await fleet.send(SENDER, { topic: 't', retain: HOUR_MS }, text);
  const heard = [];
  await fleet.run(fleet.agent(AWAY).subscribe('t', { match: 'size > 1', onMessage: (message) => heard.push(message) }));
  await fleet.advance(8000);
  const { machine } = fleet.host(AWAY);
  const { receivedBytes } = machine;
  await fleet.advance(20_000);
  expect(machine.receivedBytes - receivedBytes).toBeLessThan(text.length);
  expect(await collect(fleet, AWAY, 't')).toEqual([text]);
  expect(heard).toEqual([]);
});

test.each([10, 5000])('a predicate on %i bytes of message and on uptime is tested again', async (bytes) => {
  const fleet = await webFleet();
  const heard = await listen(fleet, [fleet.host(AWAY)], 't');
  await fleet.send(
    SENDER,
    { topic: 't', retain: HOUR_MS, where: 'uptime > 30 AND this IS NOT NULL' },
    'x'.repeat(bytes),
  );
  await fleet.advance(10_000);
  expect(heard).toHaveLength(0);
  await fleet.advance(70_000);
  expect(heard).toHaveLength(1);
});

test("a record cannot pass off another member's message as its signer's", async () => {
  const fleet = await webFleet();
  const [kept, read] = [vi.spyOn(RetainedMemory.prototype, 'keep'), vi.spyOn(LogReader.prototype, 'read')];
  await fleet.send(SENDER, WEB, 'x'.repeat(5000));
  const { content, lifeMs } = kept.mock.lastCall[0];
  await fleet.send(DB, { topic: 'other', retain: 1 });
  const forged = signRecord(fleet.host(DB).credentials.signer, { ...retainedFields(9), lifeMs, content }, fleet.now);
  kept.mock.contexts.at(-1).keep({ ...forged, signedAtMs: kept.mock.lastCall[0].signedAtMs });
  read.mockClear();
  expect(await collect(fleet, DB)).toEqual([]);
  expect(read).toHaveBeenCalled();
  vi.restoreAllMocks();
});

test('a reader that stops early leaves the rest for the next, in order', async () => {
  const fleet = await webFleet();
  for (const text of 'abcde') await fleet.send(SENDER, { topic: 't', retain: HOUR_MS }, text);
  for (const expected of ['a', 'bc']) {
    const subscription = await fleet.run(fleet.agent(AWAY).subscribe('t'));
    const messages = subscription[Symbol.asyncIterator]();
    for (const text of expected) {
      expect((await fleet.run(messages.next())).value.text()).toBe(text);
      await fleet.advance(6000);
    }
    await subscription.close();
  }
  expect(await collect(fleet, AWAY, 't')).toEqual(['d', 'e']);
});

test('anyone can list it, and the sender can see who has it by now', async () => {
  const fleet = await webFleet();
  for (const path of [AWAY, DB]) fleet.host(path).kill();
  await fleet.heal();
  const { id, hosts } = await fleet.send(SENDER, WEB);
  const listed = { id, from: SENDER, topic: null, where: WEB.where, zone: '/', to: null, filter: null, bytes: 5 };
  expect(await fleet.agent('/z1/h0').retained()).toEqual([{ ...listed, expires_in: expect.closeTo(HOUR_MS, -3) }]);
  const show = () => fleet.run(fleet.agent(SENDER).showRetained(id));
  expect(await show()).toMatchObject({ ...listed, delivered: 4, hosts, absent: [AWAY], complete: true });
  await fleet.startAll();
  await fleet.run(fleet.agent('/z1/h0').set({ role: 'retired' }));
  await fleet.advance(1000);
  expect(await show()).toMatchObject({ delivered: 5, hosts: [...hosts, AWAY], absent: [], unreachable: [] });
});

test('it outlasts a power cut of the whole fleet, and many runs of its sender', async () => {
  const fleet = await webFleet();
  fleet.host(AWAY).kill();
  await fleet.heal();
  await fleet.send(SENDER, WEB, 'small');
  await fleet.send(SENDER, WEB, LARGE);
  expect(await collect(fleet, '/z1/h0')).toHaveLength(2);
  for (let run = 0; run < 5; run++) {
    await restart(fleet, SENDER);
    await fleet.send(SENDER);
  }
  for (const host of fleet.running) host.powerOff();
  await fleet.run(Promise.all(othersThan(fleet, fleet.host(SENDER)).map((host) => host.start())));
  expect((await collect(fleet, AWAY)).map(({ length }) => length)).toEqual([5, LARGE.length]);
  expect(await collect(fleet, '/z1/h0')).toEqual([]);
});

test('1 MiB is found after its first keepers have gone, and no subscriber sees it in the log', async () => {
  const fleet = await startFleet(grid(2, 4));
  await fleet.send(SENDER, { topic: 't', to: '/z2/new', retain: HOUR_MS }, LARGE);
  const keepers = [];
  for (const host of fleet.hosts) if ((await logOf(host)).streams > 0) keepers.push(host);
  expect(keepers).toHaveLength(2);
  const seen = [];
  const onMessage = (event) => seen.push(event);
  await fleet.run(fleet.agent(AWAY).subscribe('>', { durable: 'all', from: 'oldest', onMessage, onNotice: onMessage }));
  await fleet.run(fleet.agent(AWAY).subscribe('*', { from: 'oldest', onMessage }));
  await fleet.run(fleet.agent(keepers[0].path).subscribe('>', { from: 'oldest', onMessage }));
  await publishLog(fleet, SENDER, ['seen'], { topic: 'other' });
  await fleet.advance(20_000);
  for (const host of [fleet.host(SENDER), ...keepers]) {
    host.kill();
    await fleet.advance(45_000);
  }
  await fleet.run((await fleet.add('/z2/new', { join: [fleet.host(AWAY)] })).start());
  expect((await collect(fleet, '/z2/new', 't')).map((text) => text === LARGE)).toEqual([true]);
  expect(seen.map(({ topic }) => topic)).toEqual(['other', 'other', 'other']);
});

test('a large message that two log servers cannot take is not sent, and a record that nobody else has is warned of', async () => {
  const fleet = await startFleet(['/a', '/b']);
  const heard = await listen(fleet, [fleet.host('/a')]);
  expect((await fleet.send('/a', { retain: HOUR_MS }, 'shared')).warnings).toEqual([]);
  fleet.host('/b').kill();
  await expect(fleet.send('/a', { retain: HOUR_MS }, LARGE)).rejects.toMatchObject({ code: 'unreachable' });
  expect((await fleet.send('/a', { retain: HOUR_MS }, 'alone')).warnings).toEqual([
    expect.stringMatching(/no other agent/),
  ]);
  expect(textsOf(heard)).toEqual(['shared', 'alone']);
  expect(await fleet.agent('/a').retained()).toHaveLength(2);
});

test('a fleet of one keeps it for a later subscriber', async () => {
  const fleet = await startFleet(['/a']);
  await fleet.send('/a', { topic: 't', retain: HOUR_MS });
  await restart(fleet, '/a');
  expect(await collect(fleet, '/a', 't')).toEqual(['hello']);
});

test.each([-2 * HOUR_MS, 2 * HOUR_MS])('it expires by its age, though wall clocks step by %i ms', async (stepMs) => {
  const fleet = await webFleet();
  const { id } = await fleet.send(SENDER, { topic: 't', retain: MINUTE_MS }, 'brief');
  await fleet.send(SENDER, { topic: 't', retain: 10 * MINUTE_MS }, 'long');
  fleet.host(AWAY).kill();
  for (const path of [SENDER, AWAY]) fleet.host(path).stepWallClock(stepMs);
  expect(await collect(fleet, DB, 't')).toEqual(['brief', 'long']);
  await fleet.advance(MINUTE_MS);
  await fleet.startAll();
  expect(await collect(fleet, AWAY, 't')).toEqual(['long']);
  await expect(fleet.agent(SENDER).showRetained(id)).rejects.toThrow(/has expired/);

  for (const host of fleet.running) host.kill();
  await fleet.run(fleet.host(SENDER).start());
  expect((await fleet.agent(SENDER).retained()).map(({ expires_in }) => Math.floor(expires_in / MINUTE_MS))).toEqual([
    8,
  ]);
});

test('only a sender retains, and only it or an admin cancels', async () => {
  const rights = { '/admin': ['admin'], '/a': ['send'], '/b': ['send'], '/none': [] };
  const fleet = await startFleet(Object.keys(rights).map((path) => ({ path, rights: rights[path] })));
  await expect(fleet.send('/none', WEB)).rejects.toMatchObject({ code: 'permission' });
  const cancel = (path, { id }) => fleet.run(fleet.agent(path).cancelRetained(id));
  const [first, second] = [await fleet.send('/a', WEB), await fleet.send('/a', WEB)];
  for (const path of ['/b', '/none']) await expect(cancel(path, first)).rejects.toMatchObject({ code: 'permission' });
  expect(await cancel('/a', first)).toEqual({ complete: true, unreachable: [] });
  await cancel('/admin', second);
  expect(await fleet.agent('/none').retained()).toEqual([]);
  await expect(fleet.agent('/none').showRetained(first.id)).rejects.toMatchObject({ code: 'permission' });
  await expect(cancel('/a', first)).rejects.toThrow(/been cancelled/);
  await expect(cancel('/a', { id: 'other' })).rejects.toMatchObject({ code: 'not_found' });

  // What other agents say of records that did not come through the API.
  const objections = (fields) =>
    Object.keys(rights).filter((path) => objectionTo(signRecord(fleet.host(path).credentials.signer, fields, 0)));
  expect(objections(retainedFields(1))).toEqual(['/none']);
  expect(objections({ kind: 'cancellation', messageId: first.id, from: '/a', lifeMs: 1 })).toEqual(['/b', '/none']);
});

function retainedFields(serial) {
  const audience = { topic: null, where: null, zone: '/', to: null, filter: null };
  return { kind: 'retained', run: 1, serial, lifeMs: HOUR_MS, audience, bytes: 0, content: new Uint8Array() };
}

describe('limits', () => {
  test.each([
    [{ retain: 0 }, 'usage'],
    [{ retain: '1h' }, 'usage'],
    [{ retain: Number.NaN }, 'usage'],
    [{ retain: 24 * HOUR_MS + 1 }, 'limit'],
    [{ retain: 1, dryRun: true }, 'usage'],
    [{ retain: 1, zoneWhere: 'nmembers > 0' }, 'usage'],
    [{ retain: HOUR_MS, where: 'role =' }, 'sql'],
    [{ retain: HOUR_MS, to: grid(3000) }, 'limit'],
  ])('bad options are refused (%#)', async (options, code) => {
    const fleet = await startFleet(['/a']);
    await expect(fleet.send('/a', options)).rejects.toMatchObject({ code });
    expect(await fleet.agent('/a').retained()).toEqual([]);
  });

  test('a sender has its share, and cancelling makes room', async () => {
    const fleet = await startFleet(['/a', '/b']);
    const sends = Array.from({ length: LIMITS.retainedPerSender + 1 }, () => fleet.agent('/a').send('', WEB));
    const outcomes = await fleet.run(Promise.allSettled(sends));
    expect(outcomes.flatMap(({ reason }) => reason?.code ?? [])).toEqual(['limit']);
    await fleet.send('/b', WEB);
    await fleet.run(fleet.agent('/a').cancelRetained(outcomes[0].value.id));
    await fleet.send('/a', WEB);
    expect(await fleet.agent('/b').retained()).toHaveLength(LIMITS.retainedPerSender + 1);
  });

  test('a sender that ignores its share pushes out only its own, and old records are dropped', async () => {
    const fleet = await buildFleet(['/a', '/b']);
    const [a, b] = fleet.hosts.map(({ credentials }) => credentials.signer);
    const table = new Table('/', { now: () => 0 });
    const query = signRecord(a, { kind: 'query', name: 'q', zone: '/', counter: 1, sql: 'SELECT 1 AS q' }, 0);
    const modest = signRecord(a, retainedFields(1), 0);
    for (const record of [query, modest]) table.put(record);
    for (let serial = 1; serial <= 1100; serial++) table.put(signRecord(b, retainedFields(serial), serial));
    expect(table.records).toHaveLength(2 + 1024);
    expect(table.records.slice(0, 2)).toEqual([query, modest]);
    table.expire(3 * HOUR_MS);
    expect([table.records, table.hash]).toEqual([[query], query.id]);
  });
});

test.each(seeds(3))('every matching host gets each message exactly once, whatever fails (seed %i)', async (seed) => {
  const fleet = await startFleet(grid(3, 3).map(web), { seed });
  const lists = [await listen(fleet, fleet.hosts, 't')];
  const start = async (host) => {
    await fleet.run(host.start());
    lists.push(await listen(fleet, [host], 't'));
  };
  const sent = [];
  for (let round = 0; round < 12; round++) {
    const victim = pick(fleet, fleet.hosts);
    const faults = [
      () => victim.kill(),
      () => victim.powerOff(),
      () => victim.pause(6000 * fleet.random()),
      () => fleet.network.partition([victim], othersThan(fleet, victim)),
    ];
    const senders = fleet.running.filter((host) => host !== victim);
    const sending = pick(fleet, senders).agent.send(`${round}`.padEnd(round % 3 ? 0 : 5000), {
      ...WEB,
      topic: 't',
      timeout: 30_000,
    });
    await fleet.advance(6 * fleet.random());
    if (victim.running) pick(fleet, faults)();
    await fleet.run(sending);
    sent.push(round);
    await fleet.advance(6000);
    fleet.network.heal();
    const down = fleet.hosts.filter((host) => !host.running);
    if (down.length > 1) await start(pick(fleet, down));
  }
  for (const host of fleet.hosts) if (!host.running) await start(host);
  await fleet.heal();
  await fleet.advance(10_000);
  const matching = pathsOf(fleet.hosts).filter((path) => path !== DB);
  const heardBy = (round) => pathsOf(lists.flat().filter(({ text }) => Number(text) === round));
  expect(sent.map(heardBy)).toEqual(sent.map(() => matching));
});
