import { describe, expect, test } from 'vitest';
import { formatAddress, parseAdvertisedAddress, parseListenAddress, parsePeerAddress } from '../../src/node/address.js';
import { chooseAdvertisement } from '../../src/node/advertise.js';
import { hostNetwork } from '../../src/node/host-network.js';
import { failure } from './scratch.js';

test.each([
  ['10.0.0.1:80', '10.0.0.1:80'],
  ['10.0.0.1', '10.0.0.1:7654'],
  [' Web1.Example.com:080 ', 'web1.example.com:80'],
  ['[0:0::1]:80', '[::1]:80'],
  ['[2001:DB8::1]', '[2001:db8::1]:7654'],
  ['::1', '[::1]:7654'],
  ['[::ffff:10.0.0.1]:80', '10.0.0.1:80'],
  ['[fe80::1%eth0]:80', '[fe80::1%eth0]:80'],
])('%s is %s', (text, normal) => {
  expect(formatAddress(parsePeerAddress(text))).toBe(normal);
});

test('a listener may leave out the host, and an advertisement the port', () => {
  expect(parseListenAddress(':0')).toEqual({ host: undefined, port: 0 });
  expect(parseListenAddress('0.0.0.0')).toEqual({ host: '0.0.0.0', port: 7654 });
  expect(parseAdvertisedAddress('web1')).toEqual({ host: 'web1', port: undefined });
});

test.each([
  ['', /write HOST:PORT/],
  ['7654', /after a colon/],
  ['web1:', /port is a number/],
  ['web1:65536', /port is a number/],
  ['web1:http', /port is a number/],
  ['web1:0', /port 0/],
  ['tcp://web1:80', /no scheme/],
  ['a:1,b:2', /by itself/],
  ['[web1]:80', /only an IPv6/],
  ['[::1', /\[ADDRESS\]:PORT/],
  ['10.0.0.256', /neither a host name nor/],
  ['web 1', /neither a host name nor/],
  [':7654', /no single host/],
  ['0.0.0.0', /no single host/],
  ['[0::0]:80', /no single host/],
])('%j cannot be joined or advertised', (text, message) => {
  expect(() => parsePeerAddress(text)).toThrow(failure('usage', message));
  expect(() => parseAdvertisedAddress(text)).toThrow(failure('usage', message));
});

describe('what to advertise', () => {
  const names = { seed: ['10.1.0.9'], self: ['127.0.1.1'], six: ['2001:db8::9'] };
  const routes = { '10.1.0.9': '10.1.0.5', '2001:db8::9': '2001:db8::5' };
  const two = ['172.17.0.1', '10.1.0.5'];

  function choose({ listenHost, bound = listenHost ?? '::', advertise, join = [], external = two }) {
    const placement = {
      listenHost,
      bound: { host: bound, port: 7000 },
      advertise: advertise && parseAdvertisedAddress(advertise),
      join: join.map(parsePeerAddress),
    };
    return chooseAdvertisement(placement, {
      externalAddresses: () => external,
      resolve: async (host) => names[host] ?? (host === 'unknown' ? [] : [host]),
      sourceToward: async ({ host }) => routes[host],
    });
  }

  test.each([
    ['what it is told', { advertise: 'nat.example:9', join: ['seed'] }, 'nat.example:9'],
    ['what it is told, at the port it got', { advertise: '2001:db8::1' }, '[2001:db8::1]:7000'],
    ['the address it listens on', { listenHost: '127.0.0.1', join: ['127.0.0.1'] }, '127.0.0.1:7000'],
    ['the name it listens on', { listenHost: 'web1', bound: '10.1.0.5', join: ['seed'] }, 'web1:7000'],
    ['the source of the route to a peer', { join: ['unknown', 'self', 'seed'] }, '10.1.0.5:7000'],
    ['the source of an IPv6 route', { join: ['six'] }, '[2001:db8::5]:7000'],
    ['only a family it listens on', { listenHost: '0.0.0.0', join: ['six', 'seed'] }, '10.1.0.5:7000'],
    ['its one IPv4 address', { external: ['2001:db8::5', '10.1.0.5'] }, '10.1.0.5:7000'],
    ['its one IPv6 address', { external: ['2001:db8::5'] }, '[2001:db8::5]:7000'],
    ['its one address, if it joins its own name', { join: ['self'], external: ['10.1.0.5'] }, '10.1.0.5:7000'],
  ])('is %s', async (_, situation, address) => {
    expect(await choose(situation)).toEqual({ address, warning: undefined });
  });

  test.each([
    ['there is nothing else', { external: [] }, '127.0.0.1:7000', /only agents on this host/],
    ['all peers are local', { join: ['127.0.0.1:1'] }, '127.0.0.1:7000', /only agents on this host/],
    [
      'its name is',
      { listenHost: 'self', bound: '127.0.1.1', join: ['seed'] },
      'self:7000',
      /self is loopback.*--listen/,
    ],
    ['it is told to be', { advertise: 'self', join: ['seed'] }, 'self:7000', /self is loopback.*--advertise/],
  ])('is loopback, with a warning, if %s', async (_, situation, address, warning) => {
    expect(await choose(situation)).toEqual({ address, warning: expect.stringMatching(warning) });
  });

  test('is never a guess among several', async () => {
    const cannotTell = failure('usage', /cannot tell.*172\.17\.0\.1, 10\.1\.0\.5.*--advertise/);
    await expect(choose({})).rejects.toThrow(cannotTell);
    await expect(choose({ join: ['unknown'] })).rejects.toThrow(cannotTell);
  });

  test('can be asked of the operating system', async () => {
    expect(await hostNetwork.sourceToward({ host: '127.0.0.1', port: 7654 })).toBe('127.0.0.1');
    expect(await hostNetwork.resolve('localhost')).toContain('127.0.0.1');
    expect(hostNetwork.externalAddresses()).not.toContain('127.0.0.1');
  });
});
