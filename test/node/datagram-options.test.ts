import { expect, onTestFinished, test, vi } from 'vitest';
import { createAuthority, startAgent } from '../../src/index.js';
import { formatAddress } from '../../src/node/address.js';
import { readConfigFile } from '../../src/node/config/config-file.js';
import { datagramSettingsOf } from '../../src/node/datagram-options.js';
import { UdpPort } from '../../src/node/udp-port.js';
import { freeAddress } from '../support/processes.js';
import { loopbackGroup, loopbackSocket } from '../support/udp.js';
import { failure, runScript, scratchFile } from './scratch.js';

const identity = await (await createAuthority()).issue('/a');
const listen = '127.0.0.1:0';
const NINE_GROUPS = Array.from({ length: 9 }, (_, at) => `239.1.2.${at}:7655`);

async function start(options) {
  const agent = await startAgent({ identity, listen, ...options });
  onTestFinished(() => agent.close());
  return agent;
}

test('multicast turns datagrams on, and each group has one spelling', () => {
  const multicast = [' 239.1.2.3:07655', '[FF15:0::01]:9', '[::ffff:239.1.2.3]:7655', '[ff15::1]:9'];
  expect(datagramSettingsOf({ multicast }).groups.map(formatAddress)).toEqual(['239.1.2.3:7655', '[ff15::1]:9']);
  expect(datagramSettingsOf({ multicast: [] })).toBeUndefined();
});

test.each([
  [{ datagrams: 'yes' }, /"datagrams" must be true or false/],
  [{ datagrams: false, multicast: '239.1.2.3:7655' }, /"multicast" needs datagrams/],
  [{ multicast: true }, /"multicast" must be a group or a list/],
  [{ multicast: '239.1.2.3' }, /needs a port/],
  [{ multicast: '239.1.2.3:0' }, /needs a port/],
  [{ multicast: 'ff15::1:7655' }, /needs a port/],
  [{ multicast: '7655' }, /write GROUP:PORT/],
  [{ multicast: '127.0.0.1:7655' }, /a group is from 224/],
  [{ multicast: '240.0.0.1:7655' }, /a group is from 224/],
  [{ multicast: '[ff::1]:7655' }, /a group is from 224/],
  [{ multicast: 'localhost:7655' }, /a group is from 224/],
  [{ multicast: '[ff02::1%lo]:7655' }, /leave the interface out/],
  [{ lateral: { c: 3 } }, /"lateral" has no effect without datagrams/],
  [{ datagrams: true, lateral: { r: 0 } }, /"r" is a whole number from 1/],
])('%j is refused', async (options, message) => {
  await expect(start(options)).rejects.toThrow(failure('usage', message));
});

test('a UDP port in use is named, and the TCP port is given back', async () => {
  const address = await freeAddress();
  const { port } = await loopbackSocket({ port: Number(address.split(':')[1]) });
  const refusal = failure('conflict', `UDP port ${port} is in use`);
  await expect(start({ listen: address, datagrams: true })).rejects.toThrow(refusal);
  expect((await (await start({ listen: address })).status()).datagrams).toBeNull();
});

test('with port 0, a number whose UDP port is in use is passed over', async () => {
  const { bind } = UdpPort;
  const spy = vi.spyOn(UdpPort, 'bind').mockImplementationOnce(async (bound, ...rest) => {
    await loopbackSocket({ port: bound.port });
    return bind(bound, ...rest);
  });
  onTestFinished(() => spy.mockRestore());
  const agent = await start({ datagrams: true });
  expect(spy).toHaveBeenCalledTimes(2);
  expect(agent.address).toBe(formatAddress(spy.mock.calls[1][0]));
});

test('after close, no socket keeps the process alive', async () => {
  const options = { identity, listen, multicast: (await loopbackGroup()).address };
  const { exited } = runScript(`
    const { startAgent } = await load('node/start-agent');
    await (await startAgent(${JSON.stringify(options)})).close();`);
  expect(await exited).toEqual([0, null]);
});

test('a config file sets up datagrams', () => {
  const file = scratchFile(`
Datagrams: on
multicast: 239.1.2.3:7655
lateral: { R: 4, c: "3", stagger: 6, nak_delay: 0.25s, buffer: 512, topics: { Quotes.>: 8, logs: 0 } }`);
  expect(readConfigFile(file)).toEqual({
    datagrams: true,
    multicast: ['239.1.2.3:7655'],
    lateral: { r: 4, c: 3, stagger: 6, nakDelay: 250, buffer: 512, topics: { 'Quotes.>': 8, logs: 0 } },
  });
});

test.each([
  ['datagrams: udp', /line 1: expected true or false/],
  ['multicast:\n  - 239.1.2.3:7655\n  - 10.0.0.1:7655', /line 3: cannot multicast to "10.0.0.1:7655"/],
  [`multicast: [${NINE_GROUPS.join(', ')}]`, /line 1: .*at most 8 multicast groups/],
  ['datagrams: false\nmulticast: 239.1.2.3:7655', /line 2: "multicast" needs datagrams/],
  ['lateral:\n  c: 5\n  r: 13', /line 3: the lateral setting "r" is a whole number from 1 to 12/],
  ['lateral:\n  buffer: 4MiB', /line 2: expected a whole number, not "4MiB"/],
  ['lateral:\n  nak_delay: 100', /line 2: "nak_delay" takes a duration/],
  ['lateral:\n  nak_delay: 1m', /line 2: "nak_delay" is at most 5s/],
  ['lateral:\n  nakDelay: 1s', /line 2: .*did you mean "nak_delay"/],
  ['lateral:\n  topics: [quotes]', /line 2: expected a "c" for each pattern/],
  ['lateral:\n  topics:\n    a: 1\n    b: 99', /line 4: .*"topics: b" is a whole number/],
  ['lateral:\n  topics:\n    a.>.b: 1', /line 3: .*a\.>\.b/],
])('%j is refused with its line', (text, message) => {
  expect(() => readConfigFile(scratchFile(text))).toThrow(message);
});
