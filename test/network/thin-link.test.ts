import { expect, test } from 'vitest';
import { TestNetwork } from '../support/namespaces.js';
import { eventually } from '../support/processes.js';
import { busiestRouter, doAll, expectWhole, startStreamHosts } from '../support/stream-hosts.js';
import { expectFaithful } from '../support/streams.js';

const LAYERS = 3;
/** Few packets, so that the link is the only bottleneck: at 100 a second, six fresh agents can fill two slow cores. */
const STREAM = { perSecond: 40, bytes: 10_000 };
/** Longer than it takes to declare a silent host failed. */
const THIN_SECONDS = 6;

/** Two zones, each on its own switch, and a stream from the first that everybody else follows. */
async function twoSites(network: TestNetwork) {
  const [near, far] = [network.addSwitch(), network.addSwitch()];
  const [trunk] = network.addTrunk(near, far);
  const plans = [
    ...['/near/source', '/near/h1'].map((path) => ({ path, on: network.addHost(near) })),
    ...['/far/h0', '/far/h1', '/far/h2', '/far/h3'].map((path) => ({ path, on: network.addHost(far) })),
  ];
  const hosts = await startStreamHosts(plans);
  await doAll(hosts.slice(1), 'subscribe');
  await hosts[0].do('open', { layers: LAYERS });
  await hosts[0].do('play', STREAM);
  await hosts.at(-1).receivesMore(STREAM.perSecond / 2);
  return { hosts, trunk, portOf: (host) => plans[hosts.indexOf(host)].on.port };
}

const BOTTLENECKS = {
  'one host': async ({ hosts, portOf }) => ({ port: portOf(hosts.at(-1)), behind: [hosts.at(-1)] }),
  "a zone's active router": async ({ hosts, portOf }) => {
    const router = await busiestRouter(hosts, '/far');
    return { port: portOf(router), behind: [router] };
  },
  'a whole zone': async ({ hosts, trunk }) => ({ port: trunk, behind: hosts.slice(2) }),
};

test.for(Object.keys(BOTTLENECKS))(
  'with %s behind half the rate of a stream, the base layer is whole and on time, and the rest returns (needs root)',
  async (what, context) => {
    const sites = await twoSites(TestNetwork.forThisTest(context));
    const { hosts } = sites;
    const [source, ...subscribers] = hosts;
    const { port, behind } = await BOTTLENECKS[what](sites);

    port.limit((STREAM.perSecond * STREAM.bytes) / 2);
    const { received } = await subscribers[0].do('progress');
    for (let tenths = 1; tenths <= THIN_SECONDS * 10; tenths++) {
      await subscribers[0].receives(received + (tenths * STREAM.perSecond) / 10);
      for (const status of await doAll(hosts, 'status')) expect(status.hosts, status.path).toBe(hosts.length);
    }
    port.unlimit();
    await eventually(async () => {
      for (const { notices } of await doAll(behind, 'progress')) expect(notices.at(-1)?.intact).toEqual([0, 1, 2]);
    });
    await behind[0].receivesMore(STREAM.perSecond / 4);
    const { written, complete } = await source.do('close');

    expect(complete).toBe(true);
    for (const host of subscribers) {
      const report = await host.do('report');
      const texts = report.events.filter((event) => !event.type);
      const lateMs = Math.max(...texts.map((text, at) => report.times[at] - written[Number(text)].atMs));
      const otherNotices = report.events.filter(({ type }) => type && type !== 'layers');
      expect(otherNotices, host.path).toEqual([]);
      expect(lateMs, host.path).toBeLessThanOrEqual(1000);
      if (behind.includes(host)) expectFaithful(report, written, LAYERS);
      else expectWhole(report, written);
    }
  },
);
