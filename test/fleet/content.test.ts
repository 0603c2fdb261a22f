import { pack } from 'msgpackr';
import { expect, test, vi } from 'vitest';
import { grid, pick, seeds, startFleet, total } from '../support/fleets.js';

async function subscribe(fleet, path, topics, options) {
  const heard = [];
  const onMessage = ({ data }) => heard.push(Buffer.from(data).toString('latin1'));
  return { heard, subscription: await fleet.run(fleet.agent(path).subscribe(topics, { ...options, onMessage })) };
}

/** One at a time, because a router forwards a whole batch if any message in it is wanted. */
async function publish(fleet, from, topic, ...messages) {
  for (const message of messages) {
    fleet.agent(from).publish(topic, message);
    await fleet.run(fleet.agent(from).flush());
    await fleet.advance(100);
  }
}

const received = (fleet, zone) => total(fleet.within(zone), ({ counters }) => counters.received);
const quote = (price) => JSON.stringify({ price });

test.each(seeds(2))('delivery equals testing every subscription against every message, seed %i', async (seed) => {
  const fleet = await startFleet(seed % 2 ? grid(3, 3) : [...grid(2, 2, 2), '/top'], { seed });
  const digit = () => Math.floor(fleet.random() * 10);
  const anyHost = () => pick(fleet, fleet.hosts).path;
  const TOPICS = ['a.x', 'a.y', 'b.x', 'a.x.z'];
  const PATTERNS = { 'a.x': /^a\.x$/, 'b.x': /^b\.x$/, 'a.*': /^a\.\w$/, '*.x': /^\w\.x$/, 'a.>': /^a\./, '>': /./ };
  const hasFields = ({ format }) => format === 'json' || format === 'packed';
  const filters = (n) => [
    [{ match: `leg.speed > ${n}` }, (m) => hasFields(m) && m.speed > n],
    [{ match: `leg.speed = ${n} OR kind = ${n}` }, (m) => hasFields(m) && (m.speed === n || m.kind === n)],
    [{ match: `NOT leg.speed >= ${n} AND kind < 5` }, (m) => hasFields(m) && m.speed < n && m.kind < 5],
    [{ match: 'leg.speed IS NULL' }, (m) => hasFields(m) && m.speed === undefined],
    [{ xpath: `/m[leg/speed < ${n}]` }, (m) => m.format === 'xml' && m.speed < n],
    [{ xpath: `//*[@kind = ${n}]` }, (m) => m.format === 'xml' && m.kind === n],
  ];
  const encode = ({ format, id, kind, speed }) =>
    ({
      json: JSON.stringify({ id, kind, leg: { speed } }),
      packed: pack({ id, kind, leg: { speed: speed ?? null } }),
      xml: `<m id="${id}" kind="${kind}"><leg>${speed === undefined ? '' : `<speed>${speed}</speed>`}</leg></m>`,
      text: `message ${id}`,
    })[format];

  const subscribers = [];
  for (let count = 0; count < 16; count++) {
    const [options, takes] = count === 0 ? [{}, () => true] : pick(fleet, filters(digit()));
    const pattern = count === 0 ? 'b.x' : pick(fleet, Object.keys(PATTERNS));
    const path = anyHost();
    const { heard } = await subscribe(fleet, path, pattern, options);
    subscribers.push({ path, heard, expected: [], wants: (m) => PATTERNS[pattern].test(m.topic) && takes(m) });
  }
  for (let id = 0; id < 80; id++) {
    const format = pick(fleet, ['json', 'json', 'packed', 'xml', 'xml', 'text']);
    const message = { id, format, topic: pick(fleet, TOPICS), kind: digit(), speed: digit() || undefined };
    const takers = subscribers.filter(({ wants }) => wants(message));
    const data = Buffer.from(encode(message));
    for (const { expected } of takers) expected.push(data.toString('latin1'));
    if (id % 2) await publish(fleet, anyHost(), message.topic, data);
    else {
      const { hosts } = await fleet.send(anyHost(), { topic: message.topic }, data);
      expect(hosts.toSorted()).toEqual([...new Set(takers.map(({ path }) => path))].sort());
    }
  }
  expect(subscribers.flatMap(({ expected }) => expected).length).toBeGreaterThan(40);
  for (const { heard, expected } of subscribers) expect(heard).toEqual(expected);
});

test('a zone with no interested host gets no copy, and closing a subscription narrows the interest', async () => {
  const fleet = await startFleet(grid(3, 2));
  const wide = await subscribe(fleet, '/z1/h0', 'quotes.ibm', { match: 'price > 10' });
  const narrow = await subscribe(fleet, '/z1/h1', 'quotes.ibm', { match: 'price > 100' });
  await subscribe(fleet, '/z2/h0', 'quotes.msft', { match: 'price > 1' });
  await subscribe(fleet, '/z2/h1', 'quotes.*', { xpath: '/price > 100' });
  const interest = async () => (await fleet.run(fleet.agent('/z0/h0').zone('/z1'))).attributes.interest;
  expect(await interest()).toBe("TOPIC() = 'quotes.ibm' AND price > 10");

  await publish(fleet, '/z0/h0', 'quotes.ibm', quote(5), '<price>50</price>', 'text');
  expect(await received(fleet, '/z1')).toBe(0);
  await publish(fleet, '/z0/h0', 'quotes.ibm', quote(50), quote(500));
  expect([wide.heard, narrow.heard]).toEqual([[quote(50), quote(500)], [quote(500)]]);
  expect(await received(fleet, '/z2')).toBe(0);

  await wide.subscription.close();
  await fleet.advance(5000);
  expect(await interest()).toBe("TOPIC() = 'quotes.ibm' AND price > 100");
  const before = await received(fleet, '/z1');
  await publish(fleet, '/z0/h0', 'quotes.ibm', quote(50));
  expect(await received(fleet, '/z1')).toBe(before);

  await narrow.subscription.close();
  await fleet.advance(5000);
  expect(await interest()).toBeUndefined();
});

test('a subscription that only widens a condition holds the instant after it returns', async () => {
  const fleet = await startFleet(grid(2, 2, 2), { network: { delayMs: 5, jitterMs: 30 } });
  for (let price = 0; price < 10; price++) {
    const { heard } = await subscribe(fleet, pick(fleet, fleet.hosts).path, 'quotes', { match: `price = ${price}` });
    pick(fleet, fleet.hosts).agent.publish('quotes', quote(price));
    await fleet.advance(500);
    expect(heard).toEqual([quote(price)]);
  }
});

test('a subscription that the interest covers waits for nobody, and one that widens it does', async () => {
  const fleet = await startFleet(grid(2, 2), { network: { delayMs: 20 } });
  await subscribe(fleet, '/z0/h0', 'quotes', { match: 'price > 10' });
  const returned = [];
  for (const match of ['price > 20', 'price > 5']) {
    fleet
      .agent('/z0/h0')
      .subscribe('quotes', { match })
      .then(() => returned.push(match));
    await fleet.advance(5);
  }
  expect(returned).toEqual(['price > 20']);
  await fleet.advance(2000);
  expect(returned).toHaveLength(2);
});

test.each([
  [{ xpath: '/r/a = /r/b' }, (n) => `<r>${'<a>1</a><b>2</b>'.repeat(n)}<b>1</b></r>`],
  [{ match: `${'LOWER(a) = b OR '.repeat(500)}TRUE` }, (n) => JSON.stringify({ a: 'x'.repeat(n * 30), b: 'y' })],
])('a message that filter %# cannot afford to judge is a gap for its subscriber alone', async (filter, ofSize) => {
  const fleet = await startFleet(grid(2, 2));
  const notices = [];
  const choosy = await subscribe(fleet, '/z1/h0', 't', { ...filter, onNotice: (notice) => notices.push(notice) });
  await publish(fleet, '/z0/h0', 't', ofSize(1), ofSize(2000), ofSize(2));
  const plain = await subscribe(fleet, '/z1/h0', 't', { onNotice: (notice) => notices.push(notice) });
  await publish(fleet, '/z0/h0', 't', ofSize(2000));
  expect([choosy.heard, plain.heard]).toEqual([[ofSize(1), ofSize(2)], [ofSize(2000)]]);
  const gap = { type: 'gap', from: '/z0/h0', topic: 't', count: 1 };
  expect(notices).toEqual([gap, gap]);
});

test('match together with xpath is refused, with the spelling that takes both', async () => {
  const fleet = await startFleet(['/a']);
  await expect(subscribe(fleet, '/a', 't', { match: 'a', xpath: 'a' })).rejects.toThrow('OR XPATH(');
});

test('an agent parses a message at most once, however many interests and subscriptions look at it', async () => {
  const fleet = await startFleet(grid(3, 3));
  const subscribers = [];
  for (const { path } of fleet.hosts) {
    for (const field of ['price', 'bid']) {
      subscribers.push(await subscribe(fleet, path, 'quotes', { match: `${field} > ${subscribers.length}` }));
    }
  }
  const message = JSON.stringify({ price: 99, bid: 99 });
  const parse = vi.spyOn(JSON, 'parse');
  await publish(fleet, '/z0/h1', 'quotes', message);
  const parses = parse.mock.calls.filter(([text]) => text === message).length;
  parse.mockRestore();
  expect(subscribers.map(({ heard }) => heard)).toEqual(subscribers.map(() => [message]));
  expect(parses).toBe(fleet.hosts.length);
});
