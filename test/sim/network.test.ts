import { describe, expect, test } from 'vitest';
import { say, wires } from './wires.js';

const MINUTE = 60_000;

describe('a connection', () => {
  test('opens after the round trips of TCP and TLS, and shows each end the other’s certificate', async () => {
    const { caller, callee, a } = await wires().connected();
    expect([caller.openedAt, String(caller.chain)]).toEqual([40, 'b']);
    expect([callee.openedAt, String(callee.chain)]).toEqual([50, 'a']);
    expect(callee.connection.remoteAddress).toBe(a.machine.address);
  });

  test('keeps bytes whole and in order through jitter and loss, though not the boundaries of writes', async () => {
    const { connected, advance, network, scheduler } = wires({ jitterMs: 30, loss: 0.2 });
    const { a, b, caller, callee } = await connected();
    const lines = Array.from({ length: 500 }, (_, n) => `line ${n}\n`);
    const sentAt = scheduler.nowMs;
    for (const line of lines) say(caller, line);
    await advance(10 * MINUTE);
    expect(callee.text()).toBe(lines.join(''));
    expect(callee.pieces.length).toBeGreaterThan(lines.length);
    expect(callee.lastAt - sentAt).toBeGreaterThan(200);
    expect(network.traffic(a, b)).toEqual({ bytes: callee.text().length, writes: 500, dials: 1 });
    expect(network.traffic(b, a)).toEqual({ bytes: 0, writes: 0, dials: 0 });
    expect(b.machine.receivedBytes).toBe(a.machine.sent.bytes);
  });

  test('on a thin link has a backlog that drains at the link’s rate', async () => {
    const { connected, advance, network, scheduler } = wires();
    const { a, b, caller, callee } = await connected();
    network.shape(a, b, { bytesPerSecond: 100_000 });
    const sentAt = scheduler.nowMs;
    say(caller, 'x'.repeat(1_000_000));
    await advance(5000);
    expect(caller.connection.backlogBytes).toBeGreaterThan(400_000);
    expect(caller.connection.backlogBytes).toBeLessThan(500_000);
    await advance(6000);
    expect(caller.connection.backlogBytes).toBe(0);
    expect(callee.lastAt - sentAt).toBeCloseTo(10_010);
  });

  test('delivers what was written before close, and tells only the other end', async () => {
    const { connected, advance } = wires();
    const { caller, callee } = await connected();
    say(caller, 'bye');
    say(callee, 'too late');
    caller.connection.close();
    await advance(100);
    expect([callee.text(), callee.closed.length, caller.text(), caller.closed]).toEqual(['bye', 1, '', []]);
  });

  test('is refused where nothing listens, and times out where nobody is', async () => {
    const { host, advance } = wires();
    const a = host('a');
    const refused = a.dial(host('deaf', { listens: false }).machine.address);
    const lost = a.dial('nowhere:1');
    expect(refused.closed).toEqual([]);
    await advance(3 * MINUTE);
    expect(refused.closed).toEqual([{ cause: 'refused', at: 20 }]);
    expect(lost.closed).toEqual([{ cause: 'broken', at: 127_010 }]);
  });
});

describe('a partition', () => {
  test('holds data back until it heals', async () => {
    const { connected, advance, network } = wires();
    const { a, b, caller, callee } = await connected();
    network.partition([a], [b]);
    say(caller, 'there');
    say(callee, 'back');
    await advance(MINUTE);
    expect([caller.text(), callee.text()]).toEqual(['', '']);
    network.heal();
    await advance(2 * MINUTE);
    expect([caller.text(), callee.text(), caller.closed]).toEqual(['back', 'there', []]);
  });

  test('that lasts breaks the sender’s end; the other learns of it when it next writes', async () => {
    const { connected, advance, network } = wires();
    const { a, b, caller, callee } = await connected();
    network.partition([a], [b]);
    say(caller, 'lost');
    await advance(20 * MINUTE);
    network.heal();
    await advance(5 * MINUTE);
    expect([caller.closed.length, callee.closed.length, callee.text()]).toEqual([1, 0, '']);
    say(callee, 'anyone?');
    await advance(100);
    expect([callee.closed.length, caller.text()]).toEqual([1, '']);
  });

  test('in one direction lets the other through, but no new connection', async () => {
    const { connected, advance, network } = wires();
    const { a, b, caller, callee } = await connected();
    network.partition([a], [b], { oneWay: true });
    say(caller, 'there');
    say(callee, 'back');
    const dials = [a.dial(b.machine.address), b.dial(a.machine.address)];
    await advance(MINUTE);
    expect([caller.text(), callee.text()]).toEqual(['back', '']);
    for (const dial of dials) expect([dial.openedAt, dial.closed]).toEqual([undefined, []]);
  });
});

describe('a host', () => {
  test('that is paused completes no handshake, and then fires its timers before it reads', async () => {
    const { connected, advance } = wires();
    const { a, b, caller, callee } = await connected();
    const seenByTimer = [];
    b.world.clock.after(2000, () => seenByTimer.push(callee.text()));
    const cancel = b.world.clock.after(2600, () => seenByTimer.push('cancelled by an earlier timer'));
    b.world.clock.after(2500, cancel);
    b.machine.program.process.pause(3000);
    say(caller, 'ping');
    const second = a.dial(b.machine.address);
    await advance(2999);
    expect([seenByTimer, callee.text(), second.openedAt, second.closed]).toEqual([[], '', undefined, []]);
    await advance(100);
    expect([seenByTimer, callee.text(), String(second.chain)]).toEqual([[''], 'ping', 'b']);
  });

  test('that is killed resets its connections and refuses new ones, even if it was paused', async () => {
    const { connected, advance } = wires();
    const { a, b, caller, callee } = await connected();
    say(callee, 'last words');
    b.machine.program.process.pause(MINUTE);
    say(caller, 'unread');
    await advance(1);
    b.machine.endProgram();
    const again = a.dial(b.machine.address);
    await advance(100);
    expect([caller.text(), caller.closed[0].cause, again.closed[0].cause]).toEqual(['last words', 'broken', 'refused']);
    expect([callee.text(), callee.closed]).toEqual(['', []]);
  });

  test('that loses power is silent, and resets old connections once it is back', async () => {
    const { connected, advance } = wires();
    const { a, b, caller } = await connected();
    b.machine.cutPower();
    say(caller, 'hello?');
    const again = a.dial(b.machine.address);
    await advance(10_000);
    expect([caller.closed, again.closed, again.openedAt]).toEqual([[], [], undefined]);
    b.boot();
    await advance(10_000);
    expect([caller.closed[0].cause, String(again.chain), b.accepted[1].text()]).toEqual(['broken', 'b', '']);
  });

  test('that has moved answers only at its new address', async () => {
    const { host, advance, network } = wires();
    const [a, b] = [host('a'), host('b')];
    const before = a.dial(b.machine.address);
    network.readdress(b.machine);
    b.boot();
    const after = a.dial(b.world.network.address);
    await advance(MINUTE);
    expect([before.openedAt, after.openedAt]).toEqual([undefined, 40]);
  });
});

test('the trace follows from the seed', async () => {
  const digestOf = async (seed) => {
    const { connected, advance, network } = wires({ jitterMs: 5, loss: 0.1 }, seed);
    const { caller } = await connected();
    for (let n = 0; n < 100; n++) say(caller, 'x'.repeat(n * 100));
    await advance(MINUTE);
    return network.trace.digest;
  };
  expect(await digestOf(1)).toBe(await digestOf(1));
  expect(await digestOf(1)).not.toBe(await digestOf(2));
});
