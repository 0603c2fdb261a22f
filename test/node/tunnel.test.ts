import { randomBytes, X509Certificate } from 'node:crypto';
import { expect, onTestFinished, test } from 'vitest';
import { NO_ADDRESS } from '../../src/base/address.js';
import { openIdentity } from '../../src/identity/credentials.js';
import { createAuthority } from '../../src/node/authority.js';
import { SystemClock } from '../../src/node/clock.js';
import { TlsNetwork } from '../../src/node/tls-network.js';
import { Race } from '../../src/transport/relay/race.js';
import { runScript, until } from './scratch.js';

const authority = await createAuthority();
const [alice, bob, relay] = await Promise.all(['/alice', '/bob', '/relay'].map((path) => authority.issue(path)));
const der = ({ certificate }) => new X509Certificate(certificate).raw;

function networkOf(identity, limits = {}) {
  const network = new TlsNetwork(undefined, NO_ADDRESS, identity, limits);
  onTestFinished(() => network.close());
  return network;
}

/** One end of a tunnel: its carrier, and the events of its connection. What it writes reaches `other` at once. */
class End {
  remoteAddress = 'the other end';
  events = [];
  received = [];
  carried = [];
  /** While it is a list, writes wait in it. */
  held;
  isClosed = false;
  other;
  onOpened = () => {};

  secure(network, role, events = this.recorder) {
    this.connection = network.secure(role, this, () => events);
    return this;
  }
  recorder = {
    opened: (chain) => {
      this.chain = chain;
      this.events.push('opened');
      this.onOpened();
    },
    data: (bytes) => this.received.push(bytes),
    closed: (cause, detail) => this.events.push(`${cause}: ${detail}`),
  };
  get text() {
    return Buffer.concat(this.received).toString();
  }
  get backlogBytes() {
    return Buffer.concat(this.held ?? []).length;
  }
  write(bytes) {
    if (this.isClosed) return;
    this.carried.push(bytes);
    if (this.held) this.held.push(bytes);
    else this.other?.connection.feed(bytes);
  }
  release() {
    const held = this.held;
    this.held = undefined;
    if (!this.isClosed) for (const bytes of held) this.other.connection.feed(bytes);
  }
  close() {
    if (!this.isClosed) this.other?.connection?.broken('closed by the other end');
    this.isClosed = true;
  }
}

function ends() {
  const [caller, callee] = [new End(), new End()];
  [caller.other, callee.other] = [callee, caller];
  return { caller, callee };
}

function tunnel({ caller, callee } = ends()) {
  callee.secure(networkOf(bob), 'callee');
  caller.secure(networkOf(alice), 'caller');
  return { caller, callee };
}

async function openTunnel() {
  const { caller, callee } = tunnel();
  await until(() => expect([caller.events, callee.events]).toEqual([['opened'], ['opened']]));
  return { caller, callee };
}

const ROLES = ['caller', 'callee'];

test("each end sees the other's certificate, and the carrier sees neither that nor what is said", async () => {
  const { caller, callee } = await openTunnel();
  expect([caller.chain, callee.chain]).toEqual([[der(bob)], [der(alice)]]);
  const secret = randomBytes(16).toString('hex');
  const long = secret.repeat(100_000);
  caller.connection.write([Buffer.from(long)]);
  callee.connection.write([Buffer.from(secret)]);
  await until(() => expect([callee.text === long, caller.text]).toEqual([true, secret]));
  const seen = Buffer.concat([...caller.carried, ...callee.carried]);
  expect(seen.length).toBeGreaterThan(long.length);
  for (const hidden of [secret, der(alice), der(bob)]) expect(seen.includes(hidden)).toBe(false);
});

test.each([
  ['the relay itself', async () => relay, /^refused: \/relay answers in place of \/bob/],
  ['a host of another fleet', async () => (await createAuthority()).issue('/bob'), /^refused: .*(authority|fleet)/],
])('a dial is refused if its tunnel ends at %s', async (_, impostor, refusal) => {
  const { caller, callee } = ends();
  callee.secure(networkOf(await impostor()), 'callee');
  const clock = new SystemClock();
  onTestFinished(() => clock.close());
  const parts = {
    context: {
      world: { clock, log() {} },
      self: '/alice',
      credentials: openIdentity(alice),
      links: { strain: { stretch: 1 } },
    },
    finder: { find: async () => ({}) },
    circuits: { secure: (_, __, events) => caller.secure(networkOf(alice), 'caller', events).connection },
  };
  new Race(parts, { path: '/bob', address: NO_ADDRESS }, 'relayed', caller.recorder);
  await until(() => expect([caller.events, caller.isClosed]).toEqual([[expect.stringMatching(refusal)], true]));
  expect(callee.text).toBe('');
});

test.each(ROLES)('the last words of a %s that closes as it opens arrive', async (role) => {
  const both = ends();
  const end = both[role];
  end.onOpened = () => {
    end.connection.write([Buffer.from('good')]);
    end.connection.write([Buffer.from('bye')]);
    end.connection.close();
  };
  tunnel(both);
  await until(() => expect(end.other.events).toEqual(['opened', expect.stringMatching(/^broken/)]));
  await until(() => expect([end.isClosed, end.other.isClosed]).toEqual([true, true]));
  expect([end.other.text, end.events]).toEqual(['goodbye', ['opened']]);
});

test.each(ROLES)('what a %s was fed just before its carrier broke is delivered, and then the reason', async (role) => {
  const end = (await openTunnel())[role];
  end.other.held = [];
  end.other.connection.write([Buffer.alloc(200_000, 'x')]);
  await until(() => expect(end.other.backlogBytes).toBeGreaterThan(200_000));
  end.other.release();
  end.connection.broken('the relay is gone');
  end.connection.feed(Buffer.from('too late'));
  await until(() => expect(end.events).toEqual(['opened', 'broken: the relay is gone']));
  expect(end.text).toHaveLength(200_000);
});

test("a close waits for the carrier's backlog, though not for ever", async () => {
  const [patient, stuck] = [(await openTunnel()).caller, (await openTunnel()).caller];
  for (const end of [patient, stuck]) {
    end.held = [];
    end.connection.write([Buffer.from('goodbye')]);
    end.connection.close();
  }
  // The words, and TLS's own goodbye.
  await until(() => expect(patient.held.length).toBeGreaterThan(1));
  expect(patient.connection.backlogBytes).toBeGreaterThan(0);
  patient.release();
  await until(() => expect([patient.isClosed, stuck.isClosed]).toEqual([true, true]));
  expect(patient.other.text).toBe('goodbye');
});

test.each(ROLES)('a record that is changed on its way to the %s breaks the tunnel', async (role) => {
  const end = (await openTunnel())[role];
  end.other.held = [];
  end.other.connection.write([Buffer.from('pay 10')]);
  await until(() => expect(end.other.held).not.toEqual([]));
  end.other.held.at(-1)[8] ^= 1;
  end.other.release();
  await until(() => expect(end.events).toEqual(['opened', expect.stringMatching(/^broken: TLS/)]));
  expect(end.text).toBe('');
});

test.each(ROLES)('a %s that cannot open says why, later, and frees its carrier', async (role) => {
  const full = networkOf(alice, { connections: 1, handshakeTimeoutMs: 20 });
  const closed = networkOf(alice);
  await closed.close();
  const all = [full, full, closed, networkOf(alice)].map((network) => new End().secure(network, role));
  all[3].connection.broken('no route');
  expect(all.flatMap(({ events }) => events)).toEqual([]);
  const reasons = [/timed out/, /1 connections already/, /has closed/, /no route/];
  await until(() =>
    expect(all.map(({ events }) => events)).toEqual(reasons.map((why) => [expect.stringMatching(why)])),
  );
  await until(() => expect(all.filter(({ isClosed }) => !isClosed)).toEqual([]));
});

test('a process ends by itself once agents with a tunnel between them have closed', async () => {
  const { nextLine, exited } = runScript(`
    const { startAgent } = await load('node/start-agent');
    const [relay, ...ends] = ${JSON.stringify([relay, alice, bob])};
    const agents = [await startAgent({ identity: relay, listen: '127.0.0.1:0' })];
    for (const identity of ends) agents.unshift(await startAgent({ identity, outboundOnly: true, join: agents.at(-1).address }));
    console.log((await agents[0].route('/alice')).hops.map(({ path }) => path).join());
    for (const agent of agents) await agent.close();`);
  expect(await nextLine()).toBe('/relay,/alice');
  expect(await exited).toEqual([0, null]);
});
