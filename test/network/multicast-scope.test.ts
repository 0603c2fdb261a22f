import { expect, test } from 'vitest';
import { TestNetwork } from '../support/namespaces.js';
import { eventually, PROJECT, Sandbox } from '../support/processes.js';

/** Sends each of `to` a datagram from a port on `host`, and prints the first that the port hears. */
function sender({ host, advertised = `${host}:1`, group, to }) {
  return `
    import { UdpPort } from './dist/node/udp-port.js';
    const port = await UdpPort.bind({ host: '${host}', port: 7654 }, performance, (_, line) => console.error(line));
    await port.join([{ host: '${group}', port: 7655 }], '${advertised}');
    port.listen((_, group) => {
      console.log(group);
      void port.close();
    });
    for (const address of ${JSON.stringify(to)}) port.send(address, new Uint8Array(100));`;
}

const V4 = { group: '239.77.0.1', to: ['239.77.0.1:7655'] };
const UNNAMED = ['239.77.0.2:7655', '224.0.0.1:7655', '255.255.255.255:7655', '10.77.0.255:7655'];

test.for([
  ['on loopback keeps its multicast there', { ...V4, host: '127.0.0.1' }, 0],
  ['on all interfaces sends on the advertised one', { ...V4, host: '::', advertised: '10.77.0.1:1' }, 1],
  ['sends to no other group, and no broadcast', { ...V4, host: '10.77.0.1', to: [...UNNAMED, ...V4.to] }, 1],
  ['can use an IPv6 group', { host: '10.77.0.1', group: 'ff15::77', to: ['[ff15::77]:7655'] }, 1],
])('a port %s (needs root)', async ([, plan, onTheWire], context) => {
  const network = TestNetwork.forThisTest(context);
  const { namespace } = network.addHost(network.addSwitch());
  namespace.ip('address add fd77::1/64 dev eth0 nodad');
  const rules =
    'oifname eth0 udp dport 7655 counter; oifname eth0 ip ttl > 1 counter; oifname eth0 udp dport 7655 ip6 hoplimit > 1 counter;';
  namespace.run('nft', `table inet watch { chain output { type filter hook output priority 0; ${rules} }; }`);
  await eventually(() => expect(namespace.ip('link show eth0')).toMatch('state UP'));

  const command = [...namespace.prefix, process.execPath, '--input-type=module', '--eval', sender(plan)];
  const outcome = await Sandbox.forThisTest().spawn(command, PROJECT).exited;
  expect(outcome).toMatchObject({ code: 0, stdout: `${plan.to.at(-1)}\n` });
  const counts = [...namespace.run('nft', 'list ruleset').matchAll(/packets (\d+)/g)].map(([, count]) => Number(count));
  expect(counts).toEqual([onTheWire, 0, 0]);
});
