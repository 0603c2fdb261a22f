import { expect, onTestFinished, test, vi } from 'vitest';
import { History } from '../../src/console/history.js';
import { Reconnection } from '../../src/console/reconnection.js';
import { createAuthority, startAgent } from '../../src/index.js';
import { listen } from '../support/fleets.js';
import { eventually, Sandbox } from '../support/processes.js';
import { clientOf, NASTY, SIX, serve } from './served.js';

const flatten = (node) => [node, ...node.children.flatMap(flatten)];

test('a request needs the token, and the Host and Origin of the page', async () => {
  const { url, token, authorized, open, post } = await serve();
  const { origin, port } = new URL(url);
  for (const name of ['fleet', 'topic', 'zone', 'match', 'query', 'send', 'nothing']) {
    expect((await post(name, {}, {})).status).toBe(401);
    expect((await post(`${name}?token=${token}`, {}, { authorization: 'Bearer wrong' })).status).toBe(401);
  }
  const status = async (headers) => (await post('zone', { path: '/' }, { ...authorized, ...headers })).status;
  for (const host of [`example.org:${port}`, '127.0.0.1:1', `localhost.example.org:${port}`]) {
    expect(await status({ host })).toBe(403);
    expect((await open('GET', url, { host })).statusCode).toBe(403);
  }
  for (const foreign of ['http://example.org', 'null', 'http://127.0.0.1:1']) {
    expect(await status({ origin: foreign })).toBe(403);
  }
  expect(await status({ origin })).toBe(200);
  expect(await status({ host: `localhost:${port}`, origin: `http://localhost:${port}` })).toBe(200);

  expect((await open('GET', '/', {})).statusCode).toBe(401);
  const page = await open('GET', url, {});
  expect(page.statusCode).toBe(200);
  expect(page.headers['referrer-policy']).toBe('no-referrer');
  expect(page.headers['content-security-policy']).toMatch(/^default-src 'none'; script-src 'sha256-[^' ]+';/);
  expect((await page.toArray()).join('')).not.toContain(token);
});

test('bad, large and too many requests are refused, and the console goes on', async () => {
  const { authorized, open, post, follow } = await serve();
  expect((await open('POST', '/api/query', authorized, '{"sql')).statusCode).toBe(400);
  expect((await post('query', { sql: 'x'.repeat(140_000) })).status).toBe(413);
  expect((await post('constructor')).status).toBe(404);
  expect((await post('zone', { path: '/mars' })).status).toBe(404);
  expect((await post('topic', { topic: 'a..b' })).status).toBe(400);
  expect((await post('match', { where: 'role = = 1' })).error.message).toContain('  role = = 1\n         ^');

  const feeds = await Promise.all(Array.from({ length: 33 }, () => follow('fleet')));
  expect(feeds.filter(({ status }) => status === 429)).toHaveLength(1);
  for (const feed of feeds) feed.close();
  await eventually(async () => expect((await follow('fleet')).status).toBe(200));
});

test.each([false, true])('with allowSend %s', async (allowSend) => {
  const { fleet, post } = await serve(SIX, { allowSend });
  const heard = await listen(fleet, fleet.hosts);
  for (const target of [{}, { where: ' ' }, { where: 'TRUE', retain: 1 }]) {
    expect((await post('send', { message: 'no', ...target })).status).toBe(allowSend ? 400 : 403);
  }
  expect((await post('send', { message: NASTY, where: "name = 'db1'" })).status).toBe(allowSend ? 200 : 403);
  expect(heard).toMatchObject(allowSend ? [{ path: '/eu/fra/db1', text: NASTY }] : []);
});

test('the tree has routers, failed hosts and failed zones', async () => {
  const { fleet, agent, follow, post } = await serve();
  const feed = await follow('fleet');
  const node = (path) => flatten(feed.events('tree').at(-1).root).find((other) => other.path === path);
  await eventually(() => expect(node('/')).toMatchObject({ alive: 6, failed: 0 }));
  expect(node('/us/nyc').routers).toEqual((await agent.zone('/us/nyc')).attributes.routers);

  fleet.host('/us/nyc/db2').kill();
  fleet.host('/us/sfo/web4').kill();
  await eventually(() => expect(node('/us')).toMatchObject({ alive: 1, failed: 1, failedZones: 1 }));
  expect(node('/us/nyc/db2')).toMatchObject({ kind: 'host', state: 'failed' });
  expect(node('/us/sfo')).toMatchObject({ kind: 'zone', state: 'failed' });
  expect(await post('match', { where: "role = 'db'" })).toMatchObject({
    hosts: ['/eu/fra/db1'],
    absent: ['/us/nyc/db2'],
  });
});

test('the tree is read for nobody while no page is open, and no more often for many pages', async () => {
  const { agent, follow } = await serve();
  const [walks, looks] = [vi.spyOn(agent, 'hosts'), vi.spyOn(agent, 'status')];
  const ticks = (count) => eventually(() => expect(looks.mock.calls.length).toBeGreaterThanOrEqual(count));
  await ticks(6);
  expect(walks).not.toHaveBeenCalled();

  looks.mockClear();
  const feeds = await Promise.all(Array.from({ length: 10 }, () => follow('fleet')));
  await ticks(15);
  // Seven zones and three tables of routers take ten ticks to pay for.
  expect(walks.mock.calls.length).toBeLessThanOrEqual(1 + looks.mock.calls.length / 10);
  for (const feed of feeds) expect(feed.events('tree')).toHaveLength(1);
  expect(new Map(feeds[0].events('hello')[0].history).get('["/","members","nmembers"]').length).toBeGreaterThan(4);
});

test('a flood on a topic is counted, and long or binary messages are cut', async () => {
  const { fleet, follow } = await serve();
  const feed = await follow('topic', { topic: 'alerts.>' });
  const publisher = fleet.agent('/us/nyc/db2');
  publisher.publish('alerts.flood', '€'.repeat(10_000));
  publisher.publish('alerts.flood', Uint8Array.of(0xff, 0));
  for (let at = 0; at < 498; at++) publisher.publish('alerts.flood', 'x');
  const left = () => feed.events('note').reduce((sum, { text }) => sum + Number.parseInt(text, 10), 0);
  await eventually(() => expect(feed.events('message').length + left()).toBe(500));
  expect(left()).toBeGreaterThan(0);
  expect(feed.events('message').slice(0, 2)).toMatchObject([
    { excerpt: '€'.repeat(682), bytes: 30_000, isCut: true },
    { excerpt: 'ff00', isText: false, isCut: false },
  ]);
});

test('history is bounded, and forgets an output or an aggregation that is removed', () => {
  const history = new History();
  const values = Object.fromEntries(Array.from({ length: 130 }, (_, at) => [`v${at}`, at]));
  for (let at = 0; at < 910; at++) history.record(at, [{ zone: '/', name: 'wide', values }]);
  expect([...history.series.values()].map(({ length }) => length)).toEqual(Array(128).fill(900));
  history.record(910, [{ zone: '/', name: 'wide', values: {} }]);
  expect(history.series.size).toBe(128);
  history.record(911, [{ zone: '/', name: 'wide', values: { other: 1 } }]);
  expect([...history.series.values()]).toEqual([[[911, 1]]]);
  history.record(912, []);
  expect(history.series.size).toBe(0);
});

test('the command prints its link, names a port in use, and ends on an interrupt', async () => {
  const sandbox = Sandbox.forThisTest();
  const dir = await sandbox.issue('/eu/web1');
  expect(await sandbox.run('console', '--dir', dir)).toMatchObject({ code: 1, stdout: '' });
  await sandbox.launch(dir);
  const command = sandbox.start('console', '--dir', dir, '--json');
  await command.printed('stdout', /\n/);
  const { url, token, post, follow } = clientOf(command.jsonLines()[0].url);
  expect(url).toMatch(/^http:\/\/127\.0\.0\.1:\d+\/\?token=[\w-]{32}$/);
  expect((await post('query', { sql: 'SELECT path' })).rows).toEqual([{ path: '/eu/web1' }]);
  expect((await post('send', { message: 'x', where: 'TRUE' })).status).toBe(403);
  expect((await sandbox.run('console', '--dir', dir, '--port', new URL(url).port)).stderr).toContain('is in use');

  await Promise.all([follow('fleet'), follow('topic', { topic: 'a' })]);
  const { code, stderr } = await command.stop('SIGINT');
  expect(code).toBe(0);
  expect(stderr).not.toContain(token);
});

test('the console does not follow a host of the same path into another fleet', async () => {
  const authorities = [await createAuthority(), await createAuthority()];
  const [own, other] = await Promise.all(authorities.map((authority) => authority.issue('/eu/web1')));
  let identity = own;
  const daemon = new Reconnection(() => startAgent({ identity, listen: '127.0.0.1:0', log() {} }));
  onTestFinished(() => daemon.close());
  const first = await daemon.agent();
  identity = other;
  await first.close();
  await eventually(() => expect(daemon.agent()).rejects.toThrow(/in place of \/eu\/web1/));
  identity = own;
  expect(await daemon.agent()).not.toBe(first);
});
