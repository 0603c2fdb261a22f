import { setTimeout as realSleep } from 'node:timers/promises';
import { describe, expect, test } from 'vitest';
import { seededRandom } from '../../src/sim/random.js';
import { Scheduler, TimeLimitError } from '../../src/sim/scheduler.js';
import { wires } from './wires.js';

describe('virtual time', () => {
  test('events run by time, then in the order of asking, and cancelled ones never', async () => {
    const scheduler = new Scheduler();
    const random = seededRandom(1, 'test');
    const ran = [];
    const events = Array.from({ length: 20_000 }, (_, id) => {
      const at = Math.floor(random() * 500);
      return { id, at, cancel: scheduler.after(at, () => ran.push(id)), wanted: random() < 0.2 };
    });
    for (const event of events) if (!event.wanted) event.cancel();
    await scheduler.run(scheduler.sleep(500), 1000);
    const expected = events.filter(({ wanted }) => wanted).sort((a, b) => a.at - b.at);
    expect(ran).toEqual(expected.map(({ id }) => id));
  });

  test('a chain of promises of any length ends before the next event', async () => {
    const scheduler = new Scheduler();
    const order = [];
    scheduler.after(1, async () => {
      for (let link = 0; link < 10_000; link++) await undefined;
      order.push(`chain at ${scheduler.nowMs}`);
    });
    scheduler.after(1, () => order.push('next'));
    await scheduler.run(scheduler.sleep(2), 10);
    expect(order).toEqual(['chain at 1', 'next']);
  });

  test('time stands still between runs, and during work outside it', async () => {
    const scheduler = new Scheduler();
    scheduler.after(50, () => {});
    await scheduler.run(scheduler.sleep(10), 100);
    await realSleep(5);
    expect(scheduler.nowMs).toBe(10);

    const finished = [];
    const work = [10, 1].map((ms) => scheduler.outsideTime(() => realSleep(ms).then(() => finished.push(ms))));
    await scheduler.run(Promise.all(work), 100);
    expect(finished).toEqual([10, 1]);
    expect(scheduler.nowMs).toBe(10);
  });

  test('runs nest, pass on rejections, and stop at their limit', async () => {
    const scheduler = new Scheduler();
    const inner = scheduler.sleep(5).then(() => scheduler.run(scheduler.sleep(5), 10));
    await scheduler.run(inner, 10);
    expect(scheduler.nowMs).toBe(10);
    await expect(scheduler.run(Promise.reject(new Error('no')), 10)).rejects.toThrow('no');
    await expect(scheduler.run(new Promise(() => {}), 90)).rejects.toThrow(TimeLimitError);
    expect(scheduler.nowMs).toBeCloseTo(100);
  });
});

describe('a process', () => {
  test('has a clock with its own origin and rate, and no timer is early by it', async () => {
    const { host, advance, scheduler } = wires();
    const { clock } = host('fast', { drift: 0.25 }).world;
    const start = clock.now();
    expect(start).not.toBe(host('other').world.clock.now());
    const fired = [];
    clock.after(1000, () => fired.push(clock.now() - start, scheduler.nowMs));
    await advance(2000);
    expect(fired[0]).toBeGreaterThanOrEqual(1000);
    expect(fired[1]).toBeCloseTo(800, 1);
  });

  test('that throws ends the simulation, and is named', async () => {
    const { host, advance } = wires();
    host('buggy').world.clock.after(5, () => JSON.parse('{'));
    await expect(advance(10)).rejects.toThrow(/^buggy threw at 5/);
    await expect(advance(10)).rejects.toThrow(/^buggy threw at 5/);
  });

  test('that has died leaves no mark, even after the next one has started', async () => {
    const { host, advance } = wires();
    const [a, b] = [host('a'), host('b')];
    const dead = a.world;
    const ran = [];
    dead.clock.after(5, () => ran.push('set before'));
    a.boot();
    dead.clock.after(5, () => ran.push('set after'));
    dead.storage.write('state', Buffer.from('x'));
    dead.log('info', 'hello');
    dead.network.dial(b.machine.address, { opened: () => ran.push('opened'), closed: () => ran.push('closed') });
    await advance(200_000);
    expect([ran, a.storage.names, a.logs, b.accepted]).toEqual([[], [], [], []]);
  });
});
