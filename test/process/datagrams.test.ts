import { randomBytes } from 'node:crypto';
import { expect, onTestFinished, test } from 'vitest';
import { createAuthority, startAgent } from '../../src/index.js';
import { eventually, Sandbox } from '../support/processes.js';
import { loopbackGroup, loopbackSocket } from '../support/udp.js';

const numbers = (count) => Array.from({ length: count }, (_, at) => `${at}`);
const sorted = (texts) => texts.toSorted((a, b) => a - b);

test('daemons carry a lateral stream by multicast, and status says so', async () => {
  const [box, group] = [Sandbox.forThisTest(), await loopbackGroup()];
  const config = box.write('agent.yaml', `multicast: ${group.address}\nlateral: { r: 4, nak_delay: 50ms }`);
  const a = await box.launch(await box.issue('/z/a'), '--multicast', group.address);
  const b = await box.launch(await box.issue('/z/b'), '--join', a.address, '--config', config);
  const c = await box.launch(await box.issue('/z/c'), '--join', a.address, '--datagrams', '--multicast', group.address);
  const subscribers = await Promise.all([b, c].map((agent) => box.subscribe(agent, 'ticks', '--count', '50')));
  const status = async () => (await box.run('status', '--dir', a.dir)).stdout;
  await eventually(async () => expect(await status()).toMatch(`group ${group.address}; peers multicast=2 unicast=0`));

  const lines = numbers(50);
  const published = await box.pipe(lines.join('\n'), 'publish', 'ticks', '--delivery', 'lateral', '--dir', a.dir);
  expect(published).toMatchObject({ code: 0, stderr: '' });
  for (const { exited } of subscribers) expect(sorted((await exited).stdout.trim().split('\n'))).toEqual(lines);
  expect(await status()).toMatch(/^datagrams .*; sent multicast=[1-9]/m);
});

test('random, cut, altered and replayed datagrams are dropped and counted', async () => {
  const [authority, group, stranger] = [await createAuthority(), await loopbackGroup(), await loopbackSocket()];
  const agents = [];
  onTestFinished(() => Promise.all(agents.map((agent) => agent.close())));
  for (const path of ['/z/a', '/z/b', '/z/c']) {
    const [identity, join] = [await authority.issue(path), agents.map(({ address }) => address)];
    agents.push(await startAgent({ identity, join, listen: '127.0.0.1:0', multicast: group.address }));
  }
  const [source, target, other] = agents;
  const texts = [];
  await target.subscribe('t', { onMessage: (message) => texts.push(message.text().trim()) });
  await other.subscribe('t', { onMessage: () => {} });
  const stream = await source.stream('t', { delivery: 'lateral' });
  await eventually(async () => expect((await source.status()).datagrams.peers.multicast).toBe(2));

  // The first messages may take the links, while the origin's certificate is on its way. Probes are longer than these.
  let written = 0;
  const genuine = await eventually(() => {
    stream.write(`${written++}`.padEnd(500));
    const captured = group.heard.find(({ length }) => length > 500 && length < 1000);
    expect(captured).toBeDefined();
    return captured;
  });
  await eventually(() => expect(texts.length).toBe(written));

  const altered = Buffer.from(genuine);
  altered[altered.length - 1] ^= 1;
  const bad = [
    ...[0, 1, 40, 1472, 9000].map((length) => randomBytes(length)),
    ...[1, 20, 100, genuine.length - 1].map((length) => genuine.subarray(0, length)),
    altered,
    genuine,
  ];
  let { datagrams: refused } = (await target.status()).refused;
  for (const [address, bytes] of [...bad.map((bytes) => [target.address, bytes]), [group.address, genuine]]) {
    await stranger.send(address, bytes);
    refused++;
    await eventually(async () => expect((await target.status()).refused.datagrams).toBe(refused));
  }

  stream.write(`${written++}`);
  expect((await stream.close()).complete).toBe(true);
  await eventually(() => expect(sorted(texts)).toEqual(numbers(written)));
});
