import { once } from 'node:events';
import { createReadStream, existsSync, readFileSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { expect, onTestFinished, test } from 'vitest';
import { connect } from '../../src/index.js';
import { TestNetwork } from '../support/namespaces.js';
import { eventually, MAIN, Sandbox } from '../support/processes.js';
import { drain, hashOf, MiB, noise, pour } from '../support/unicast.js';

/** /a and /b drop each other's packets, and both reach two relays. */
async function startHosts(network: TestNetwork, box: Sandbox) {
  const lan = network.addSwitch();
  const [r1, r2, a, b] = Array.from({ length: 4 }, () => network.addHost(lan));
  for (const [host, other] of [
    [a, b],
    [b, a],
  ]) {
    const chain = `chain input { type filter hook input priority 0; ip saddr ${other.ip} drop; }`;
    host.namespace.run('nft', `table ip wall { ${chain}; }`);
  }
  const daemons = {};
  for (const [path, { namespace, ip }] of Object.entries({ '/r1': r1, '/r2': r2, '/a': a, '/b': b })) {
    // No port is limited here, and a packet for each frame would only make the test slow.
    namespace.ip('link set eth0 gso_max_segs 64');
    const dir = await box.issue(path);
    const join = path === '/r1' ? [] : ['--join', daemons['/r1'].address];
    const command = [process.execPath, MAIN, 'agent', '--dir', dir, '--json', '--listen', `${ip}:7400`, ...join];
    daemons[path] = await box.ready(dir, box.spawn([...namespace.prefix, ...command]));
  }
  return daemons;
}

const residentBytes = ({ process }) =>
  1024 * Number(/VmRSS:\s+(\d+)/.exec(readFileSync(`/proc/${process.child.pid}/status`, 'utf8'))[1]);

/** Gives the count once it has stood still for a second. */
async function standstill(count: () => number): Promise<number> {
  for (let before = -1; before !== count(); await sleep(1000)) before = count();
  return count();
}

test('100 MB outlast a stopped reader and the death of the relay in use (needs root)', async (context) => {
  const network = TestNetwork.forThisTest(context);
  const box = Sandbox.forThisTest();
  const daemons = await startHosts(network, box);
  const a = await connect({ dir: daemons['/a'].dir });
  onTestFinished(() => a.close());
  const relayInUse = async () => {
    const { hops } = await a.route('/b');
    expect(hops).toHaveLength(2);
    return daemons[hops[0].path];
  };
  const relay = await eventually(relayInUse);

  const accept = box.shell(`mkfifo out; selectcast accept bulk --dir ${daemons['/b'].dir} < /dev/null > out`);
  await eventually(() => expect(existsSync(box.at('out'))).toBe(true));
  const output = createReadStream(box.at('out'));
  await Promise.all([once(output, 'open'), accept.printed('stderr', /^listening/)]);
  const residentBefore = residentBytes(relay);
  const sent = noise(100_000_000);
  const caller = box.start('connect', '/b', 'bulk', '--dir', daemons['/a'].dir);
  const writing = pour(caller.child.stdin, sent);

  await eventually(() => expect(writing.bytes).toBeGreaterThan(2 * MiB));
  expect(await standstill(() => writing.bytes)).toBeLessThan(4 * MiB);
  expect(residentBytes(relay) - residentBefore).toBeLessThan(32 * MiB);

  const startMs = performance.now();
  const reading = drain(output);
  await eventually(() => expect(reading.bytes).toBeGreaterThan(30_000_000));
  expect(await relayInUse()).toBe(relay);
  await relay.process.stop('SIGKILL');
  expect(reading.bytes).toBeLessThan(90_000_000);

  expect(await reading.done).toBe(hashOf(sent));
  await context.annotate(`${(sent.length / 1000 / (performance.now() - startMs)).toFixed(1)} MB/s`);
  expect(await caller.exited).toEqual({ code: 0, stdout: '', stderr: '' });
  expect(await accept.exited).toMatchObject({ code: 0, stderr: expect.stringContaining('connection from /a') });
  expect(await relayInUse()).not.toBe(relay);
});
