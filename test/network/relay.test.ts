import { setTimeout as sleep } from 'node:timers/promises';
import { expect, test } from 'vitest';
import { connect } from '../../src/index.js';
import { TestNetwork } from '../support/namespaces.js';
import { eventually, MAIN, Sandbox } from '../support/processes.js';

/** Longer than it takes to declare a silent host failed. */
const STEADY_MS = 7000;

/** Agent processes on one switch, each in a namespace with a firewall of its own. */
function fleetOf(context, paths: string[]) {
  const network = TestNetwork.forThisTest(context);
  const sandbox = new Sandbox();
  context.onTestFinished(() => sandbox.dispose());
  const at = network.addSwitch();
  const hosts = paths.map((path) => ({ path, ...network.addHost(at) }));
  const start = async (host, ...flags) => {
    const dir = await sandbox.issue(host.path);
    const command = [process.execPath, MAIN, 'agent', '--dir', dir, '--json', '--set', `id=${host.ip}`, ...flags];
    Object.assign(host, await sandbox.ready(dir, sandbox.spawn([...host.namespace.prefix, ...command])));
    host.agent = await connect({ dir });
    context.onTestFinished(() => host.agent.close());
  };
  return { sandbox, hosts, start };
}

const from = (hosts) => `ip saddr { ${hosts.map(({ ip }) => ip).join(', ')} }`;
const hopsOf = async ({ agent }, { path }) => (await agent.route(path)).hops.map((hop) => hop.path);

async function expectCounts(hosts) {
  for (const { agent, path } of hosts) expect((await agent.status()).hosts, path).toBe(hosts.length);
}

/** The count is right and steady, each host's `send --where` reaches just its hosts, and nobody is declared failed. */
async function expectWhole(hosts) {
  for (const endMs = performance.now() + STEADY_MS; performance.now() < endMs; await sleep(100)) {
    await expectCounts(hosts);
  }
  for (const { agent, path, ip } of hosts) {
    const others = hosts.map((host) => host.path).filter((other) => other !== path);
    const receipt = await agent.send('', { where: `id <> '${ip}'` });
    expect(receipt, `from ${path}`).toMatchObject({ complete: true, hosts: others.sort() });
  }
  for (const { path, process } of hosts) expect(process.stderr, path).not.toMatch(/has failed|"level":"error"/);
}

test.concurrent('two sites that only their gateways join are one fleet, with hosts that take no call (needs root)', async (context) => {
  const { sandbox, hosts, start } = fleetOf(context, ['/a/gw', '/a/h', '/a/out', '/b/gw', '/b/h', '/b/walled']);
  const [gwA, a, out, gwB, b, walled] = hosts;
  const [siteA, siteB] = [hosts.slice(0, 3), hosts.slice(3)];
  for (const host of [a, out]) host.namespace.drop(from(siteB));
  for (const host of [b, walled]) host.namespace.drop(from(siteA));
  gwA.namespace.drop(from([b, walled]));
  gwB.namespace.drop(from([a, out]));
  walled.namespace.drop('tcp flags & (syn | ack) == syn');

  await start(gwA);
  await start(gwB, '--peer', gwA.ip);
  await start(a, '--join', gwA.ip);
  await start(out, '--join', gwA.ip, '--outbound-only');
  await start(b, '--join', gwB.ip, '--route-depth', '2');
  await start(walled, '--join', gwB.ip);
  await eventually(() => expectCounts(hosts));
  await expectWhole(hosts);
  // Inside a site the route follows measured delays, which on one busy machine are chance.
  expect((await hopsOf(out, walled)).join(' ')).toContain('/a/gw /b/gw ');

  expect(out.namespace.run('ss', '--no-header', '--listening', '--tcp', '--udp')).toBe('');
  expect(out.process.stderr).toContain('agent /a/out is ready, outbound-only');
  const [status, report] = await Promise.all([
    sandbox.run('status', '--dir', out.dir),
    sandbox.ask(b, 'report', 'SELECT path FROM hosts WHERE address IS NULL'),
  ]);
  expect(status.stdout).toMatch(/^address +none \(outbound-only\)$.*^relay +\d+ routes, [1-9]\d* tunnels? /ms);
  expect(report).toMatchObject({ code: 0, stdout: expect.stringContaining('/a/out') });
});

test.concurrent('a pair that cannot meet, and a link that loses one direction, go through a third until they can (needs root)', async (context) => {
  const { hosts, start } = fleetOf(context, ['/z/third', '/z/a', '/z/b', '/z/c']);
  const [third, a, b, c] = hosts;
  a.namespace.drop(from([b]));
  b.namespace.drop(from([a]));
  await start(third);
  for (const host of [a, b, c]) await start(host, '--join', third.ip, '--no-relay');
  await eventually(() => expectCounts(hosts));
  await eventually(async () => expect(await hopsOf(a, c)).toEqual(['/z/c']));

  c.namespace.drop(from([a]));
  await expectWhole(hosts);
  for (const [near, far] of [
    [a, b],
    [b, a],
    [a, c],
    [c, a],
  ]) {
    expect(await hopsOf(near, far)).toEqual(['/z/third', far.path]);
  }

  c.namespace.dropNothing();
  await eventually(async () => expect([await hopsOf(a, c), await hopsOf(c, a)]).toEqual([['/z/c'], ['/z/a']]));
  await expectCounts(hosts);
  for (const { path, process } of hosts) expect(process.stderr, path).not.toContain('has failed');
});
