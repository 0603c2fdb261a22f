import { createSocket } from 'node:dgram';
import { once } from 'node:events';
import { chmodSync, cpSync, readdirSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:net';
import { expect, onTestFinished, test } from 'vitest';
import { judgeExamination, judgeFailedZones } from '../../src/cli/doctor/fleet.js';
import { checkValidity } from '../../src/cli/doctor/folder.js';
import { createAuthority, startAgent } from '../../src/index.js';
import { complaintsOf } from '../../src/metrics/health.js';
import { eventually, freeAddress, Sandbox } from '../support/processes.js';

async function started(options) {
  const agent = await startAgent({ listen: '127.0.0.1:0', log() {}, ...options });
  onTestFinished(() => agent.close());
  return agent;
}

async function listening(onConnection) {
  const server = createServer((socket) => onConnection(socket.on('error', () => {}).resume()));
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => void server.close());
  return `127.0.0.1:${server.address().port}`;
}

/** What is wrong, a line each. */
async function doctor(box, dir, ...flags) {
  const listen = flags.includes('--listen') ? [] : ['--listen', '127.0.0.1:0'];
  const { code, json } = await box.ask({ dir }, 'doctor', ...listen, ...flags);
  const wrong = json.findings.filter(({ advice }) => advice !== null);
  return {
    code,
    lines: wrong.map(({ level, check, message, advice }) => `${level} ${check}: ${message} -> ${advice}`),
  };
}

const like = (...patterns) => patterns.map((pattern) => expect.stringMatching(pattern));
const STOPPED = /^warning agent: not running/;

test('a sound agent has nothing wrong, and one that advertises a closed port has', async () => {
  const box = Sandbox.forThisTest();
  const [first, sound, hidden] = [await box.issue('/eu/a'), await box.issue('/eu/b'), await box.issue('/eu/c')];
  const { address: join } = await started({ dir: first });
  const { address } = await started({ dir: sound, join });
  const outcome = await box.run('doctor', '--config', box.write('agent.yaml', `dir: ${sound}\n`));
  expect(outcome).toMatchObject({ code: 0, stdout: expect.stringMatching(/\n\nnothing is wrong\n$/) });
  expect(outcome.stdout).toContain(`${address} is reached by /eu/a`);

  await started({ dir: hidden, join, advertise: await freeAddress() });
  expect(await doctor(box, hidden)).toEqual({
    code: 1,
    lines: like(/^problem address: .* from \/eu\/a: refused.*--advertise/),
  });
});

test('with no agent running, it tells the join addresses apart, finds the port taken, and writes nothing', async () => {
  const box = Sandbox.forThisTest();
  const dir = await box.issue('/a');
  const stranger = await started({ identity: await (await createAuthority()).issue('/x') });
  const [silent, web] = [await listening(() => {}), await listening((socket) => socket.end('HTTP/1.1 400 No\r\n\r\n'))];
  const joins = [await freeAddress(), silent, stranger.address, web].flatMap((address) => ['--join', address]);
  expect(await doctor(box, dir, ...joins, '--listen', silent, '--timeout', '2s')).toEqual({
    code: 1,
    lines: like(
      STOPPED,
      /^problem address: .*is in use/,
      /^problem join: .*refused/,
      /^problem join: .*says nothing/,
      /^problem join: .*another fleet/,
      /^problem join: .*TLS/,
    ),
  });
  expect(readdirSync(dir)).toEqual(['identity.pem']);
});

test('it finds the UDP port taken, for an agent that would use it', async () => {
  const box = Sandbox.forThisTest();
  const [dir, listen] = [await box.issue('/a'), await freeAddress()];
  const socket = createSocket('udp4');
  await once(socket.bind(Number(listen.split(':')[1]), '127.0.0.1'), 'listening');
  onTestFinished(() => void socket.close());
  expect((await doctor(box, dir, '--listen', listen)).lines).toEqual(like(STOPPED));
  expect((await doctor(box, dir, '--listen', listen, '--datagrams')).lines).toEqual(
    like(STOPPED, /^problem address: .*UDP.*in use/),
  );
});

test('a host that was revoked while it was down hears so from a join address', async () => {
  const box = Sandbox.forThisTest();
  const authority = await createAuthority();
  await authority.issue('/gone', { dir: box.at('gone') });
  const member = await started({ identity: await authority.issue('/a') });
  const check = () => doctor(box, box.at('gone'), '--join', member.address);
  expect(await check()).toEqual({ code: 3, lines: like(STOPPED) });
  await member.revoke(await authority.revoke('/gone'));
  expect(await check()).toEqual({ code: 1, lines: like(STOPPED, /^problem join: .*revoked.* -> issue a new/) });
});

test('damaged state is found, and left as it is', async () => {
  const box = Sandbox.forThisTest();
  const dir = await box.issue('/a');
  await (await started({ dir })).close();
  writeFileSync(`${dir}/state/directory`, 'not what was stored');
  const before = readdirSync(`${dir}/state`);
  expect(await doctor(box, dir)).toEqual({ code: 3, lines: like(STOPPED, /^warning folder: .*directory/) });
  expect(readdirSync(`${dir}/state`)).toEqual(before);
});

test('it names what is wrong with a folder or a file', async () => {
  const box = Sandbox.forThisTest();
  const [exposed, damaged] = [await box.issue('/a', { dir: box.at("it's") }), await box.issue('/b')];
  chmodSync(exposed, 0o777);
  chmodSync(`${exposed}/identity.pem`, 0o644);
  writeFileSync(`${damaged}/identity.pem`, 'half a file');
  const outcomes = await Promise.all([
    doctor(box, box.at('none')),
    doctor(box, exposed),
    doctor(box, damaged, '--config', box.write('bad.yaml', 'jion: a\n')),
  ]);
  expect(outcomes).toEqual([
    { code: 1, lines: like(/^problem folder: .*does not exist.*selectcast issue/) },
    { code: 1, lines: like(/-> chmod 700 '.*it'\\''s'$/, /private key -> chmod 600 /, STOPPED) },
    { code: 1, lines: like(/^problem config: .*jion/, /^problem certificate: .*identity\.pem/, STOPPED) },
  ]);
});

test('a certificate is judged by the clock', () => {
  const day = 86_400_000;
  const member = { path: '/a', notBeforeMs: 10 * day, notAfterMs: 375 * day, authorities: [{ id: 'root' }] };
  const verdicts = [5, 100, 300, 376].map((days) => checkValidity(member, '/dir', days * day));
  expect(verdicts.map(({ level, check }) => `${level} ${check}`)).toEqual([
    'problem clock',
    'ok certificate',
    'warning certificate',
    'problem certificate',
  ]);
});

test('a revoked agent is known to be, until it has a new certificate, which names the rights that it lacks', async () => {
  const box = Sandbox.forThisTest();
  const authority = await createAuthority({ dir: box.at('keys') });
  await authority.issue('/b', { dir: box.at('b'), rights: ['admin'], attributes: { tier: 1, role: 'web' } });
  const first = await started({ identity: await authority.issue('/a') });
  const revoked = await started({ dir: box.at('b'), join: first.address });
  await first.revoke(await authority.revoke('/b'));
  const complaints = async (agent) => complaintsOf(await agent.status());
  await eventually(async () => expect(await complaints(revoked)).toEqual(like(/turns this agent away/)));
  expect(await complaints(first)).toEqual([]);
  const { lines } = await doctor(box, box.at('b'));
  expect(lines[0]).toMatch(/^problem agent: .*revoked -> issue a new certificate to the host that it names$/);

  const { stderr } = await box.run('issue', '/b', '--authority', 'keys', '--out', 'b', '--attr', 'Role=db');
  expect(stderr).toContain('/b has lost the admin right and the attribute tier;');
  await eventually(async () => expect(await complaints(revoked)).toEqual([]));
});

test("a certificate that the agent has not loaded is noticed, even if it ends with the agent's own", async () => {
  const box = Sandbox.forThisTest();
  const zone = await (await createAuthority()).delegate('/eu', { valid: 365 * 86_400_000 });
  await zone.issue('/eu/a', { dir: box.at('earlier') });
  await zone.issue('/eu/a', { dir: box.at('a') });
  await started({ dir: box.at('a') });
  cpSync(box.at('earlier/identity.pem'), box.at('a/identity.pem'));
  expect((await doctor(box, box.at('a'))).lines).toEqual(like(/^warning certificate: the agent runs with another/));
});

test("a metrics port in use is a problem, and so are a missing stage and the authority's folder", async () => {
  const box = Sandbox.forThisTest();
  const config = box.write('agent.yaml', 'stages: [gone.mjs]\n');
  const { lines } = await doctor(
    box,
    await box.issue('/a'),
    '--metrics',
    await listening(() => {}),
    '--config',
    config,
  );
  expect(lines).toEqual(
    like(STOPPED, /^problem config: there is no stage .*gone.mjs/, /^problem address: .*metrics.*in use/),
  );
  await createAuthority({ dir: box.at('keys') });
  expect((await doctor(box, box.at('keys'))).lines[0]).toMatch(/holds an authority/);
});

test('it tries a join address that the running agent was not started with, and knows a twin from its own agent', async () => {
  const box = Sandbox.forThisTest();
  const dir = await box.issue('/a');
  const { address } = await started({ dir });
  expect((await doctor(box, dir, '--join', await freeAddress())).lines).toEqual(like(/^problem join: .*refused/));
  expect((await doctor(box, dir, '--join', address)).lines).toEqual([]);

  cpSync(`${dir}/identity.pem`, `${dir}-copy/identity.pem`);
  expect((await doctor(box, `${dir}-copy`, '--join', address)).lines).toContainEqual(
    expect.stringContaining(`problem join: another agent runs as /a, at ${address}`),
  );
});

test('it names a zone whose hosts have all failed, also in another part of the tree', async () => {
  const box = Sandbox.forThisTest();
  const dir = await box.issue('/eu/a');
  const here = await started({ dir });
  await started({ dir: await box.issue('/us/sfo/b'), join: here.address });
  const lost = await box.launch(await box.issue('/us/nyc/c'), '--join', here.address);
  await lost.process.stop('SIGKILL');
  await eventually(async () =>
    expect(await here.hosts({ all: true })).toContainEqual(expect.objectContaining({ path: '/us/nyc' })),
  );
  expect(await doctor(box, dir)).toEqual({
    code: 3,
    lines: like(/^warning zones: all hosts of \/us\/nyc have failed -> .*selectcast forget \/us\/nyc$/),
  });
});

test('a zone has not failed while a host of it lives, or may', () => {
  const zone = (path) => ({ path, state: 'failed', certificate: null });
  const hosts = [zone('/a'), { path: '/a/b/c', state: 'alive', certificate: {} }, zone('/d'), zone('/e'), zone('/e')];
  expect(judgeFailedZones({ hosts, unreachable: ['/d'] }).map(({ message }) => message)).toEqual([
    'all hosts of /e have failed',
  ]);
});

test('with no agent running and no file, it says which settings it assumes', async () => {
  const box = Sandbox.forThisTest();
  const dir = await box.issue('/a');
  const onConfig = async (...flags) =>
    (await box.ask({ dir }, 'doctor', ...flags)).json.findings.filter(({ check }) => check === 'config');
  const [byFlag, byFile] = await Promise.all([
    onConfig('--listen', '127.0.0.1:0'),
    onConfig('--config', box.write('agent.yaml', 'listen: 127.0.0.1:0\n')),
  ]);
  expect(byFlag).toMatchObject([
    { level: 'skipped', message: expect.stringMatching(/^the default settings are assumed, but for listen; /) },
  ]);
  expect(byFile).toMatchObject([{ level: 'ok' }]);
});

test('it names two aggregations that have one output name, until one is removed', async () => {
  const box = Sandbox.forThisTest();
  const [dir, otherDir] = [await box.issue('/a', { rights: ['admin'] }), await box.issue('/b', { rights: ['admin'] })];
  const [apart, other] = [await started({ dir }), await started({ dir: otherDir })];
  await apart.install('first', 'SELECT COUNT(*) AS x');
  await other.install('second', 'SELECT MAX(cpus) AS x');
  await apart.close();
  const joined = await started({ dir, join: other.address });
  expect(await doctor(box, dir)).toEqual({
    code: 3,
    lines: like(/^warning aggregations: "first" and "second" both have an output named "x".* -> .*remove/),
  });
  await joined.uninstall('second');
  expect(await doctor(box, dir)).toEqual({ code: 0, lines: [] });
});

test('a dial-back that fails on a certificate is not blamed on the port', () => {
  const address = '127.0.0.1:1';
  const dialled = [{ address, outcome: 'rejected', path: '/a', detail: 'the certificate of /a has expired' }];
  const witnesses = [{ path: '/b', clock: null, dialled }];
  const findings = judgeExamination('/a', { advertised: [address], entrances: [], witnesses, zones: [] });
  expect(findings.filter(({ check }) => check === 'address')).toMatchObject([
    { level: 'problem', advice: expect.stringMatching(/^issue a new certificate/) },
  ]);
});

test('hosts that were revoked together are known to be, though they keep their link, with a join address or none', async () => {
  const box = Sandbox.forThisTest();
  const authority = await createAuthority();
  const delegated = await authority.delegate('/eu');
  for (const name of ['b', 'c']) await delegated.issue(`/eu/${name}`, { dir: box.at(name) });
  const first = await started({ dir: box.at('b') });
  const sound = await started({ identity: await authority.issue('/us/a'), join: first.address });
  const second = await started({ dir: box.at('c'), join: sound.address });
  await sound.revoke(await authority.revoke('/eu'), { timeout: 1000 });
  const shutOut = { hosts: 2, rejected: expect.stringMatching(/revoked/) };
  for (const agent of [first, second]) {
    await eventually(async () => expect(await agent.status()).toMatchObject(shutOut));
  }
  expect(complaintsOf(await sound.status())).toEqual([]);
  for (const name of ['b', 'c']) {
    const { code, lines } = await doctor(box, box.at(name));
    expect([code, lines[0]]).toEqual([
      1,
      expect.stringMatching(/^problem agent: .*turned away.*revoked.*-> issue a new/),
    ]);
  }
});
