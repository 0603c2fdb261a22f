import { expect, test } from 'vitest';
import { TestNetwork } from '../support/namespaces.js';
import { eventually } from '../support/processes.js';
import { doAll, expectWhole, startStreamHosts } from '../support/stream-hosts.js';

const HOSTS = 8;
const GROUP = '239.77.0.1:7655';
const STREAM = { perSecond: 300, bytes: 1000 };
/** With the usual 100 ms, the share of NAKs would show how quickly the machine serves eight processes. */
const LATERAL = { nakDelay: 1000 };
const LOSS = 'meta l4proto udp numgen random mod 100 < 5 counter drop';

/** On the way in, so that each host loses other datagrams of one multicast, and the sender is told nothing. */
function filterInput(machines, ...rules: string[]): void {
  const table = `table inet faults { chain input { type filter hook input priority 0; ${rules.map((rule) => `${rule};`).join(' ')} }; }`;
  for (const { namespace } of machines) namespace.run('nft', `flush ruleset; ${table}`);
}

/** What the fleet's counters gain from so many more messages. None is under way while the counters are read. */
async function countDuring(hosts, messages: number) {
  const [source, ...subscribers] = hosts;
  const before = await doAll(hosts, 'status');
  const total = await source.do('play', { ...STREAM, count: messages });
  await Promise.all(subscribers.map((host) => host.receives(total)));
  const after = await doAll(hosts, 'status');
  const gain = (read) => after.reduce((sum, status, at) => sum + read(status) - read(before[at]), 0);
  return {
    multicast: gain(({ datagrams }) => datagrams.sent.multicast),
    unicast: gain(({ datagrams }) => datagrams.sent.unicast),
    pieces: gain(({ datagrams }) => datagrams.received.pieces),
    lateral: gain(({ counters }) => counters.repaired_lateral),
    nak: gain(({ counters }) => counters.repaired_nak),
  };
}

test('a lateral stream is whole with 5% of UDP lost, without multicast, and without UDP (needs root)', async (context) => {
  const network = TestNetwork.forThisTest(context);
  const bridge = network.addSwitch();
  const machines = Array.from({ length: HOSTS }, () => network.addHost(bridge));
  filterInput(machines, LOSS);
  const hosts = await startStreamHosts(
    machines.map((on, at) => ({ path: `/rack/h${at}`, on, multicast: GROUP, lateral: LATERAL })),
  );
  const [source, ...subscribers] = hosts;
  const sendsBy = (way) =>
    eventually(async () => expect((await source.do('status')).datagrams.peers).toMatchObject({ [way]: HOSTS - 1 }));
  const measure = async (phase, messages) => {
    const counts = await countDuring(hosts, messages);
    await context.annotate(`${phase}: ${JSON.stringify(counts)}`);
    return counts;
  };
  await doAll(subscribers, 'subscribe');
  await source.do('open', { delivery: 'lateral' });
  await sendsBy('multicast');
  await countDuring(hosts, 100);

  const lossy = await measure('5% lost', 600);
  expect(lossy.multicast).toBeGreaterThan(lossy.unicast);
  expect(lossy.pieces).toBeGreaterThan(5 * lossy.multicast);
  expect(lossy.lateral).toBeGreaterThan(2 * lossy.nak);
  // A repair that overtakes its packet counts as lateral too, so NAKs are also held against what was really lost.
  const lost = lossy.multicast * subscribers.length + lossy.unicast - lossy.pieces;
  expect(lossy.nak).toBeLessThan(lost / 2);

  filterInput(machines, 'ip daddr 224.0.0.0/4 drop', LOSS);
  await source.do('play', STREAM);
  await sendsBy('unicast');
  await countDuring(hosts, 100);
  const unicast = await measure('no multicast', 300);
  expect(unicast.multicast).toBe(0);
  expect(unicast.pieces).toBeGreaterThan(0);
  expect(unicast.lateral).toBeGreaterThan(unicast.nak);

  filterInput(machines, 'meta l4proto udp drop');
  await source.do('play', STREAM);
  await sendsBy('link');
  expect(await measure('no UDP', 150)).toMatchObject({ multicast: 0, unicast: 0, pieces: 0 });

  filterInput(machines);
  await sendsBy('multicast');
  expect((await measure('unblocked', 100)).multicast).toBeGreaterThan(0);

  const { written, complete } = await source.do('close');
  expect(complete).toBe(true);
  for (const { path, events } of await doAll(subscribers, 'report')) {
    expectWhole({ path, events: events.toSorted((a, b) => a - b) }, written);
  }
  await context.annotate(`${written.length} messages`);
});
