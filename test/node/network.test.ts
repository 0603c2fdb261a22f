import { randomBytes, X509Certificate } from 'node:crypto';
import dns from 'node:dns';
import { once } from 'node:events';
import * as net from 'node:net';
import * as tls from 'node:tls';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { MAX_CHAIN_LENGTH, pemBlocks } from '../../src/identity/certificate.js';
import { formatAddress } from '../../src/node/address.js';
import { createAuthority } from '../../src/node/authority.js';
import { Listener } from '../../src/node/listener.js';
import { TlsConnection } from '../../src/node/tls-connection.js';
import { TlsNetwork } from '../../src/node/tls-network.js';
import { failure, until } from './scratch.js';

const authority = await createAuthority();
const alice = await authority.issue('/alice', { attributes: { notes: 'x'.repeat(16_000) } });
const bob = await authority.issue('/bob');
const der = (pem) => new X509Certificate(pem).raw;

/** One end of a connection, which records its events. */
class End {
  chain;
  parts = [];
  closings = [];
  opened(chain) {
    this.chain = chain;
  }
  data(bytes) {
    this.parts.push(bytes);
  }
  closed(cause, detail) {
    this.closings.push(`${cause}: ${detail}`);
  }
  get bytes() {
    return Buffer.concat(this.parts);
  }
}

async function host(identity, { limits, listening = true } = {}) {
  const listener = await Listener.bind({ host: '127.0.0.1', port: 0 }, () => {});
  const network = new TlsNetwork(listener, formatAddress(listener.bound), identity, limits);
  onTestFinished(() => network.close());
  const accepted = [];
  const listen = () =>
    network.listen((connection) => {
      accepted.push(Object.assign(new End(), { connection }));
      return accepted.at(-1);
    });
  const dial = (address) => {
    const end = new End();
    return Object.assign(end, { connection: network.dial(address, end) });
  };
  if (listening) listen();
  return { network, address: network.address, bound: listener.bound, accepted, listen, dial };
}

const opened = (end) => until(() => expect(end().chain).toBeDefined());
const closedWith = (end, pattern) => until(() => expect(end().closings).toEqual([expect.stringMatching(pattern)]));

async function link(via = ({ address }) => address) {
  const [client, server] = [await host(alice), await host(bob)];
  const near = client.dial(await via(server));
  await opened(() => near);
  await opened(() => server.accepted[0]);
  return { client, server, near, far: server.accepted[0] };
}

function owned(socket) {
  onTestFinished(() => socket.destroy());
  return socket.on('error', () => {}).resume();
}

const tlsClient = ({ bound }, options) => owned(tls.connect({ ...bound, rejectUnauthorized: false, ...options }));

async function tcpServer(onSocket) {
  const server = net.createServer(onSocket).listen(0, '127.0.0.1');
  onTestFinished(() => server.close());
  await once(server, 'listening');
  return `127.0.0.1:${server.address().port}`;
}

describe('a link', () => {
  test("shows each end the other's certificate, and carries bytes both ways in order", async () => {
    const { near, far } = await link();
    expect([near.chain, far.chain]).toEqual([[der(bob.certificate)], [der(alice.certificate)]]);
    expect(far.connection.remoteAddress).toMatch(/^127\.0\.0\.1:\d+$/);
    const parts = [randomBytes(3), Buffer.of(), randomBytes(16_000_000), randomBytes(5)];
    near.connection.write(parts);
    expect(near.connection.backlogBytes).toBeGreaterThan(0);
    far.connection.write([Buffer.from('hel'), Buffer.from('lo')]);
    await until(() => expect(far.parts.reduce((sum, { length }) => sum + length, 0)).toBe(16_000_008));
    expect(far.bytes.equals(Buffer.concat(parts))).toBe(true);
    await until(() => expect([near.parts.map(String), near.connection.backlogBytes]).toEqual([['hello'], 0]));
  });

  test('hands over its last words when closed, even to a peer that is talking, and then reports nothing', async () => {
    const { server, near, far } = await link();
    near.connection.write([randomBytes(1_000_000)]);
    far.connection.write([Buffer.from('wrong fleet')]);
    far.connection.close();
    far.connection.write([Buffer.from('too late')]);
    await closedWith(() => near, /^broken/);
    await server.network.close();
    expect([near.bytes.toString(), far.parts, far.closings]).toEqual(['wrong fleet', [], []]);
  });

  test.each(['near', 'far'])('breaks when a record to its %s end is changed on the way', async (victim) => {
    const sockets = {};
    const ends = await link(({ bound }) =>
      tcpServer((socket) => {
        Object.assign(sockets, { near: socket, far: net.connect(bound) });
        socket.pipe(sockets.far).pipe(socket);
      }),
    );
    for (const socket of Object.values(sockets)) owned(socket);
    sockets[victim].write(Buffer.concat([Buffer.of(23, 3, 3, 0, 32), randomBytes(32)]));
    await closedWith(() => ends[victim], /^broken: TLS: .*bad record mac/);
  });

  test('ends when the peer closes its half', async () => {
    const server = await host(bob);
    const client = tlsClient(server, { allowHalfOpen: true }).end('bye');
    await closedWith(() => server.accepted[0], /^broken: the peer closed the connection$/);
    expect(server.accepted[0].bytes.toString()).toBe('bye');
    await until(() => expect(client.destroyed).toBe(true));
  });

  test('does not hold up closing for a peer that never reads', async () => {
    const server = await host(bob);
    tlsClient(server).pause();
    await opened(() => server.accepted[0]);
    server.accepted[0].connection.write([Buffer.alloc(32_000_000)]);
    await expect(server.network.close()).resolves.toBeUndefined();
  });
});

describe('the chain that reaches the core', () => {
  test.each([
    ['is empty if the peer shows none', async () => [{}, []]],
    [
      "leaves out the authority's certificate",
      async () => [{ key: bob.key, cert: bob.certificate + bob.authority }, [bob.certificate]],
    ],
    [
      "may be another fleet's, for the core to refuse",
      async () => {
        const { key, certificate } = await (await createAuthority()).issue('/eve');
        return [{ key, cert: certificate }, [certificate]];
      },
    ],
  ])('%s', async (_, prepare) => {
    const [options, chain] = await prepare();
    const server = await host(bob);
    tlsClient(server, options);
    await opened(() => server.accepted[0]);
    expect(server.accepted[0].chain).toEqual(chain.map(der));
  });

  test('is whole in both directions at its longest: two delegations, after a change of key', async () => {
    const rotated = await createAuthority();
    await rotated.rotate();
    const identity = await (await (await rotated.delegate('/eu')).delegate('/eu/ams')).issue('/eu/ams/web');
    const [client, server] = [await host(identity), await host(identity)];
    const near = client.dial(server.address);
    await opened(() => near);
    await opened(() => server.accepted[0]);
    const chain = pemBlocks(identity.certificate, 'CERTIFICATE').map(der);
    expect(chain).toHaveLength(MAX_CHAIN_LENGTH);
    expect([near.chain, server.accepted[0].chain]).toEqual([chain, chain]);
  });

  test('stays with the TLS session, which is what frees it', async () => {
    const server = await host({ ...bob, certificate: bob.certificate + bob.authority });
    const [socket, end] = [tlsClient(server), new End()];
    const owner = { authority: der(bob.authority), handshakeTimeoutMs: 60_000, opened() {}, released() {} };
    new TlsConnection(socket, server.address, owner).start(end, 'secureConnect');
    await opened(() => end);
    expect(socket.getPeerCertificate(true).issuerCertificate?.raw).toEqual(der(bob.authority));
  });

  test('is proved afresh, since no session can be resumed', async () => {
    const server = await host(bob);
    const [session] = await once(tlsClient(server), 'session');
    const again = tlsClient(server, { session });
    await once(again, 'secureConnect');
    expect([again.getProtocol(), again.isSessionReused()]).toEqual(['TLSv1.3', false]);
  });
});

describe('a caller that fails the handshake is accepted and closed, so that it is counted:', () => {
  test.each([
    ['plain HTTP', ({ bound }) => owned(net.connect(bound)).write('GET / HTTP/1.1\r\n\r\n'), /TLS: http request/],
    ['a port scanner', ({ bound }) => owned(net.connect(bound)).end(), /during the handshake/],
    ['a reset', ({ bound }) => owned(net.connect(bound)).resetAndDestroy(), /^broken/],
    ['TLS 1.2', (server) => tlsClient(server, { maxVersion: 'TLSv1.2' }), /TLS: unsupported protocol/],
  ])('%s', async (_, call, detail) => {
    const server = await host(bob);
    call(server);
    await closedWith(() => server.accepted[0], detail);
    expect(server.accepted[0].chain).toBeUndefined();
  });

  test('silence', async () => {
    const server = await host(bob, { limits: { handshakeTimeoutMs: 20 } });
    await once(owned(net.connect(server.bound)), 'close');
    await closedWith(() => server.accepted[0], /^broken: .*timed out/);
  });
});

describe('dialling', () => {
  test('a port that nothing listens on is refused', async () => {
    const [client, gone] = [await host(alice), await host(bob)];
    await gone.network.close();
    for (const address of [gone.address, `localhost:${gone.bound.port}`]) {
      const end = client.dial(address);
      await closedWith(() => end, /^refused: connection refused/);
    }
  });

  test('something that is not an agent, or not an address, breaks after the call has returned', async () => {
    const client = await host(alice);
    const http = await tcpServer((socket) =>
      socket
        .on('error', () => {})
        .resume()
        .end('HTTP/1.1 400 Bad Request\r\n'),
    );
    const ends = [client.dial(http), client.dial('not an address')];
    expect(ends.flatMap(({ closings }) => closings)).toEqual([]);
    await closedWith(() => ends[0], /^broken: TLS/);
    await closedWith(() => ends[1], /^broken: .*neither a host name/);
  });

  test('a name with several addresses waits for a first one that is far away', async () => {
    const [client, server] = [await host(alice), await host(bob)];
    const addresses = ['127.0.0.1', '::1'].map((address) => ({ address, family: net.isIP(address) }));
    const lookup = vi.spyOn(dns, 'lookup').mockImplementation((_name, _options, found) =>
      setImmediate(() => {
        found(null, addresses);
        // Timers run before sockets are polled, so the answer seems to have taken this long.
        Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 300);
      }),
    );
    onTestFinished(() => lookup.mockRestore());
    const end = client.dial(`far.test:${server.bound.port}`);
    await until(() => expect(end.chain ?? end.closings[0]).toBeDefined());
    expect(end.closings).toEqual([]);
  });

  test('can be given up before it ends, with no event', async () => {
    const [client, server] = [await host(alice), await host(bob)];
    const ends = [client.dial(server.address), client.dial('not an address')];
    for (const { connection } of ends) connection.close();
    await client.network.close();
    await new Promise(setImmediate);
    expect(ends.map(({ chain, closings }) => [chain, closings])).toEqual(Array(2).fill([undefined, []]));
  });

  test('an agent that does not listen yet waits for it', async () => {
    const [client, server] = [await host(alice), await host(bob, { listening: false })];
    const end = client.dial(server.address);
    await once(owned(net.connect(server.bound)).resetAndDestroy(), 'close');
    await once(owned(net.connect(server.bound)), 'connect');
    server.listen();
    await opened(() => end);
  });
});

describe('bounds', () => {
  test('silent callers make room for a member', async () => {
    const [client, server] = [await host(alice), await host(bob, { limits: { handshakes: 2 } })];
    for (let i = 0; i < 2; i++) owned(net.connect(server.bound));
    await until(() => expect(server.accepted).toHaveLength(2));
    const end = client.dial(server.address);
    await opened(() => end);
    await closedWith(() => server.accepted[0], /too many TLS handshakes/);
  });

  test('connections past the limit are turned away, in both directions', async () => {
    const limits = { connections: 1 };
    const [client, server] = [await host(alice, { limits }), await host(bob, { limits })];
    const [first, second] = [client.dial(server.address), client.dial(server.address)];
    await opened(() => first);
    await closedWith(() => second, /dialled 1 connections already/);
    owned(net.connect(server.bound));
    await closedWith(() => server.accepted[1], /has 1 connections already/);
  });
});

test('a port in use is a conflict, and is free again after close', async () => {
  const { bound, network } = await host(bob);
  await expect(Listener.bind(bound, () => {})).rejects.toThrow(failure('conflict', `port ${bound.port} is in use`));
  await network.close();
  (await Listener.bind(bound, () => {})).close();
});
