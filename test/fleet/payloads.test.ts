import { inspect } from 'node:util';
import { expect, test } from 'vitest';
import { grid, listen, startFleet } from '../support/fleets.js';

test('a caller may reuse its buffer as soon as the call has returned', async () => {
  const fleet = await startFleet(grid(2));
  const [sender, receiver] = fleet.hosts;
  const [sent, published] = [await listen(fleet, [receiver]), await listen(fleet, [receiver], 't')];
  await fleet.run(receiver.agent.handle('echo', (request) => request.text()));
  const buffer = Buffer.alloc(1);
  const calls = ['a', 'b', 'c'].map((letter) => {
    buffer.write(letter);
    sender.agent.publish('t', buffer);
    return Promise.all([sender.agent.ask('echo', buffer, { to: [receiver.path] }), sender.agent.send(buffer)]);
  });
  buffer.write('x');
  const echoed = (await fleet.run(Promise.all(calls))).map(([{ replies }]) => ({ text: replies[0].stdout }));
  for (const heard of [sent, published, echoed]) expect(heard.map(({ text }) => text)).toEqual(['a', 'b', 'c']);
});

test.each(['reliable', 'best-effort'])(
  "a subscriber that writes to its own host's %s message does not change what other hosts get",
  async (delivery) => {
    const fleet = await startFleet(grid(2));
    const [publisher, neighbour] = fleet.hosts;
    await fleet.run(publisher.agent.subscribe('t', { onMessage: ({ data }) => data.fill(0) }));
    const heard = await listen(fleet, [neighbour], 't');
    // More than a new link's window, so most of it is still queued when the subscriber runs.
    const texts = Array.from({ length: 500 }, (_, at) => `${at}`.padEnd(1000, '.'));
    for (const text of texts) publisher.agent.publish('t', text, { delivery });
    await fleet.advance(1000);
    expect(heard.map(({ text }) => text)).toEqual(texts);
  },
);

test('a message shows its fields in a log and as JSON', async () => {
  const fleet = await startFleet(grid(1));
  const { agent, path } = fleet.hosts[0];
  const subscription = await fleet.run(agent.subscribe());
  const { id } = await fleet.run(agent.send('hi'));
  const { value: message } = await subscription[Symbol.asyncIterator]().next();
  const data = { type: 'Buffer', data: [0x68, 0x69] };
  expect(JSON.parse(JSON.stringify(message))).toEqual({
    id,
    from: path,
    topic: null,
    delivery: 'send',
    layer: 0,
    data,
  });
  expect(inspect(message)).toContain('data: <Buffer 68 69>');
});

test("a query's rows, and a handler's request, are the caller's to change", async () => {
  const fleet = await startFleet([{ path: '/h0', attributes: { tags: ['x'] } }, '/h1']);
  const { agent } = fleet.hosts[0];
  const tags = async () => (await fleet.run(agent.query("SELECT tags FROM hosts WHERE name = 'h0'"))).rows[0].tags;
  (await tags()).push('y');
  expect(await tags()).toEqual(['x']);

  for (const host of fleet.hosts) await host.agent.handle('wipe', ({ data }) => void data.fill(0));
  expect((await fleet.run(agent.ask('wipe', Buffer.alloc(100_000, 1)))).hosts).toEqual(['/h0', '/h1']);
});
