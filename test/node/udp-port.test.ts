import { networkInterfaces } from 'node:os';
import { expect, onTestFinished, test, vi } from 'vitest';
import { SystemClock } from '../../src/node/clock.js';
import { Listener } from '../../src/node/listener.js';
import { UdpDestinations } from '../../src/node/udp-destinations.js';
import { UdpPort } from '../../src/node/udp-port.js';
import { loopbackGroup, loopbackSocket } from '../support/udp.js';
import { until } from './scratch.js';

const hasIPv6 = Object.values(networkInterfaces()).some((all) => all.some(({ address }) => address === '::1'));
const text = (words) => Buffer.from(words);

async function open(host = '127.0.0.1', groups = []) {
  const [heard, warnings] = [[], []];
  const listener = await Listener.bind({ host, port: 0 }, () => {});
  onTestFinished(() => listener.close());
  const port = await UdpPort.bind(listener.bound, new SystemClock(), (_level, message) => warnings.push(message));
  onTestFinished(() => port.close());
  await port.join(groups, `127.0.0.1:${listener.bound.port}`);
  port.listen((bytes, group) => heard.push([Buffer.from(bytes).toString(), group]));
  return { port, heard, warnings, number: listener.bound.port };
}

test.for([
  ['127.0.0.1', '127.0.0.1', '127.0.0.1'],
  ['127.0.0.1', '0.0.0.0', '127.0.0.1'],
  ['::1', '::1', '[::1]'],
  ['::', '127.0.0.1', '127.0.0.1'],
  ['127.0.0.1', '::', '127.0.0.1'],
  ['::', '::', '[::1]'],
])('a port on %s reaches one on %s at %s', async ([from, to, via], { skip }) => {
  skip(!hasIPv6 && `${from}${to}`.includes(':'), 'this machine has no IPv6');
  const [a, b] = [await open(from), await open(to)];
  const full = 'x'.repeat(1472);
  a.port.send(`${via}:${b.number}`, text(full));
  await until(() => expect(b.heard).toEqual([[full, undefined]]));
  expect(a.warnings).toEqual([]);
});

test('a peer may go by a name', async () => {
  const [a, b] = [await open(), await open()];
  await until(() => {
    a.port.send(`localhost:${b.number}`, text('hello'));
    expect(b.heard[0]).toEqual(['hello', undefined]);
  });
});

test('ports of one machine share a group, and hear no other on its port', async () => {
  const one = await loopbackGroup('239.77.0.1');
  const other = await loopbackGroup('239.77.0.2', one.port);
  const [a, b, c] = [await open('127.0.0.1', [one]), await open('0.0.0.0', [one]), await open('127.0.0.1', [other])];
  expect(a.port.groups).toEqual([one.address]);
  a.port.send(one.address, text('first'));
  c.port.send(other.address, text('second'));
  b.port.send(one.address, text('third'));
  const both = ['first', 'third'].map((words) => [words, one.address]);
  await until(() => expect([a.heard, b.heard, c.heard]).toEqual([both, both, [['second', other.address]]]));
});

test('a group that cannot be joined is a warning, and the others are joined', async () => {
  const taken = { host: '239.77.0.1', port: (await open('0.0.0.0')).number };
  const free = await loopbackGroup();
  const { port, warnings } = await open('127.0.0.1', [taken, free]);
  expect(warnings).toEqual([expect.stringMatching(`cannot join .*239.77.0.1:${taken.port}: another program holds`)]);
  expect(port.groups).toEqual([free.address]);
});

test('send never throws, and tells of each kind of failure once', async () => {
  const [{ port, warnings }, peer] = [await open(), await loopbackSocket()];
  const address = `127.0.0.1:${peer.port}`;
  for (const nonsense of ['', ':', 'a b', '127.0.0.1:0', '127.0.0.1:99999']) port.send(nonsense, text('lost'));
  for (let count = 0; count < 3; count++) port.send(address, new Uint8Array(70_000));
  port.send(address, text('still there'));
  await until(() => expect(peer.heard.map(String)).toEqual(['still there']));
  expect(warnings).toEqual([expect.stringMatching(`cannot send a datagram to ${address}: .*EMSGSIZE`)]);
  await port.close();
  expect(() => port.send(address, text('late'))).not.toThrow();
});

function destinations(answer, boundHost = '::') {
  const clock = { nowMs: 0, now: () => clock.nowMs };
  const resolve = vi.fn(answer);
  const known = new UdpDestinations(boundHost, clock, { resolve });
  const settled = async (address) => {
    known.find(address);
    await new Promise(setImmediate);
    return known.find(address);
  };
  return { clock, resolve, known, settled };
}

test.each(['224.0.0.1', '239.1.2.3', '255.255.255.255', '0.0.0.0', 'ff02::1', 'FF15::1', '::ffff:239.1.2.3', '::'])(
  'a peer at %s, or at a name for it, is sent nothing',
  async (ip) => {
    const { settled } = destinations(async () => [ip]);
    expect(await settled(ip.includes(':') ? `[${ip}]:7654` : `${ip}:7654`)).toBeUndefined();
    expect(await settled('peer.test:7654')).toBeUndefined();
  },
);

test('a name is looked up once a minute, and its last answer outlives the resolver', async () => {
  let ips = ['::1', '127.0.0.2'];
  const { clock, resolve, known, settled } = destinations(async () => ips, '127.0.0.1');
  for (let count = 0; count < 100; count++) known.find('peer.test:9');
  expect(await settled('peer.test:9')).toEqual({ host: '127.0.0.2', port: 9 });
  expect(resolve).toHaveBeenCalledTimes(1);

  [ips, clock.nowMs] = [[], 60_000];
  expect(await settled('peer.test:9')).toEqual({ host: '127.0.0.2', port: 9 });
  [ips, clock.nowMs] = [['127.0.0.3'], 65_000];
  expect(await settled('peer.test:9')).toEqual({ host: '127.0.0.3', port: 9 });
  expect(resolve).toHaveBeenCalledTimes(3);
});

test('names and look-ups are bounded', async () => {
  const stuck = destinations(() => new Promise(() => {}));
  for (let at = 0; at < 100; at++) stuck.known.find(`peer${at}.test:9`);
  expect(stuck.resolve).toHaveBeenCalledTimes(8);

  const { known, settled } = destinations(async () => ['::1']);
  expect(await settled('first.test:9')).toBeDefined();
  for (let port = 1; port <= 4096; port++) known.find(`127.0.0.1:${port}`);
  expect(known.find('first.test:9')).toBeUndefined();
});
