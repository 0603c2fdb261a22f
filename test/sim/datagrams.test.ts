import { expect, test } from 'vitest';
import { SimFleet } from '../../src/sim/fleet.js';

const GROUP = '239.1.1.1:7655';

/** Hosts without agents. The last has not joined the group. */
async function ports(network = {}) {
  const fleet = await SimFleet.create({ seed: 1, network });
  const add = async (name, options) => {
    const host = await fleet.add(`/${name}`, options);
    const heard = [];
    host.world.datagrams.listen(([byte], group) => heard.push({ byte, group, atMs: fleet.now }));
    return Object.assign(host, { heard, send: (to, byte) => host.world.datagrams.send(to, Uint8Array.of(byte)) });
  };
  const multicast = [GROUP];
  return {
    fleet,
    a: await add('a', { multicast }),
    b: await add('b', { multicast }),
    c: await add('c', { datagrams: true }),
  };
}

const bytesOf = ({ heard }) => heard.map(({ byte }) => byte);

test('a multicast leaves once, and reaches its sender and the members', async () => {
  const { fleet, a, b, c } = await ports({ delayMs: 3, jitterMs: 0 });
  a.send(GROUP, 1);
  a.send(c.address, 2);
  await fleet.advance(10);
  expect(a.heard).toEqual([{ byte: 1, group: GROUP, atMs: 0 }]);
  expect(b.heard).toEqual([{ byte: 1, group: GROUP, atMs: 3 }]);
  expect(c.heard).toEqual([{ byte: 2, group: undefined, atMs: 3 }]);
  expect(a.traffic.bytes).toBe(2);
});

test('loss, partitions and the rule drop datagrams for good, but not one that is injected', async () => {
  const { fleet, a, b, c } = await ports();
  fleet.network.shape(a, c, { loss: 1 });
  fleet.network.partition([b], [c]);
  fleet.network.dropDatagrams(({ bytes }) => bytes[0] === 3);
  a.send(c.address, 1);
  b.send(c.address, 2);
  a.send(b.address, 3);
  a.send(b.address, 4);
  fleet.network.injectDatagram(c, Uint8Array.of(3));
  await fleet.advance(10);
  fleet.network.heal();
  await fleet.advance(5000);
  expect([bytesOf(b), bytesOf(c)]).toEqual([[4], [3]]);
});

test('a paused process finds the first datagrams waiting, and has lost the rest', async () => {
  const { fleet, a, b } = await ports({ jitterMs: 0 });
  b.pause(100);
  for (let byte = 0; byte < 200; byte++) a.send(b.address, byte);
  await fleet.advance(50);
  expect(b.heard).toEqual([]);
  await fleet.advance(100);
  expect(bytesOf(b)).toEqual([...Array(90).keys()]);
});
