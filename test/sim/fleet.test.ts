import { describe, expect, test } from 'vitest';
import { SimAuthority, SimFleet, TimeLimitError } from '../../src/sim/fleet.js';
import { balancedTree } from '../../src/sim/layout.js';

async function fleetOf(size, options = {}) {
  const fleet = await SimFleet.create({ seed: 1, ...options });
  for (const { path, attributes } of balancedTree(size)) await fleet.add(path, { attributes });
  return fleet;
}

describe('a run', () => {
  async function eventfulRun(seed, authority, betweenSteps) {
    const fleet = await fleetOf(16, { seed, authority, network: { delayMs: 5, jitterMs: 5, loss: 0.02 } });
    const [sender, killed, silenced, paused] = fleet.hosts.filter((_, index) => index % 4 === 1);
    const receipts = [];
    const send = async () => receipts.push(await fleet.run(sender.agent.send('hello', { where: "role = 'web'" })));
    const steps = [
      () => fleet.startAll(),
      send,
      () => [killed.kill(), silenced.powerOff(), paused.pause(3000)],
      send,
      () => fleet.network.partition(fleet.hosts.slice(0, 8), fleet.hosts.slice(8)),
      () => fleet.advance(20_000),
      () => fleet.network.heal(),
      () => fleet.run(Promise.all([killed.start({ newCertificate: true }), silenced.start({ newAddress: true })])),
      () => fleet.advance(20_000),
      send,
    ];
    for (const step of steps) {
      await step();
      await betweenSteps();
    }
    return { digest: fleet.digest, now: fleet.now, receipts, logs: fleet.hosts.map(({ logs }) => logs) };
  }

  test('replays from its seed, whatever is cached and however long the test waits between steps', async () => {
    const authority = new SimAuthority('replay');
    const first = await eventfulRun(7, authority, () => {});
    expect(first.receipts[0].delivered).toBeGreaterThan(0);
    expect(await eventfulRun(7, authority, () => new Promise((resolve) => setTimeout(resolve, 2)))).toEqual(first);
    expect(await eventfulRun(7, new SimAuthority('replay'), () => {})).toEqual(first);
    expect((await eventfulRun(8, authority, () => {})).digest).not.toBe(first.digest);
  });

  test('waits until a condition holds, and no longer than its limit', async () => {
    const fleet = await fleetOf(0);
    const tookMs = await fleet.until(() => fleet.now >= 10_000);
    expect(tookMs).toBeGreaterThanOrEqual(10_000);
    expect(tookMs).toBeLessThanOrEqual(10_200);
    const nearLimitMs = await fleet.until(() => fleet.now >= tookMs + 999, 1000);
    expect(nearLimitMs).toBeGreaterThanOrEqual(999);
    expect(nearLimitMs).toBeLessThanOrEqual(1000);
    await expect(fleet.until(() => false, 1000)).rejects.toThrow(TimeLimitError);
  });
});

describe('a host', () => {
  test('has a wall clock of its own, within its certificate’s dates, that steps without the monotonic one', async () => {
    const [a, b] = (await fleetOf(2)).hosts;
    const { clock } = a.world;
    const [wallMs, monotonicMs] = [clock.wallMs(), clock.now()];
    expect(b.world.clock.wallMs()).not.toBe(wallMs);
    a.stepWallClock(-7_200_000);
    expect([clock.wallMs(), clock.now()]).toEqual([wallMs - 7_200_000, monotonicMs]);
    expect(a.credentials.trust.objectionTo(a.credentials.signer.member, clock.wallMs())).toBeUndefined();
  });

  test('keeps its address, disk and certificate over a restart, unless told otherwise', async () => {
    const fleet = await fleetOf(2);
    const [, host] = fleet.hosts;
    await fleet.startAll();
    host.storage.write('marker', Buffer.from('x'));
    const traits = () => [host.agent.address, host.storage.names.includes('marker'), host.identity.key];
    const before = traits();
    await expect(host.start()).rejects.toThrow('already running');

    host.kill();
    await fleet.run(host.start());
    expect(traits()).toEqual(before);

    host.powerOff();
    await fleet.run(host.start({ newAddress: true, freshDisk: true, newCertificate: true }));
    expect(traits().map((trait, index) => trait === before[index])).toEqual([false, false, false]);
  });

  test('stops running when its agent leaves, and sends nothing once killed', async () => {
    const fleet = await fleetOf(4);
    const [, leaver, victim] = fleet.hosts;
    await fleet.startAll();
    await fleet.until(() => fleet.converged());
    await fleet.run(leaver.agent.close());
    victim.kill();
    const lastTraffic = victim.traffic;
    expect([leaver.running, victim.running, await fleet.run(fleet.converged())]).toEqual([false, false, false]);
    await fleet.until(() => fleet.converged());
    expect(victim.traffic).toEqual(lastTraffic);
  });

  test('that was never started lends its world and credentials to a test', async () => {
    const fleet = await fleetOf(2);
    const [member, actor] = fleet.hosts;
    await fleet.run(member.start());
    const chain = await fleet.run(
      new Promise((opened, closed) => actor.world.network.dial(member.address, { opened, closed, data() {} })),
    );
    expect(actor.credentials.trust.admit(chain).path).toBe(member.path);
  });
});

test('a wait for what never happens ends at its limit, however its times round', async () => {
  const fleet = await SimFleet.create({ seed: 1 });
  for (let round = 0; round < 200; round++) {
    await fleet.advance(1000 * Math.sqrt(fleet.random()));
    await expect(fleet.until(() => false, 1000 * Math.sqrt(fleet.random()))).rejects.toThrow(TimeLimitError);
  }
});
