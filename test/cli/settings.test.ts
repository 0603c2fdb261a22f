import { readFileSync } from 'node:fs';
import { resolve } from 'node:path';
import { describe, expect, test } from 'vitest';
import { parseAttributeOutput } from '../../src/cli/agent/attribute-output.js';
import { flagNameOf, SETTING_NAMES, SETTINGS, variableOf } from '../../src/cli/agent/setting-table.js';
import { readSettings } from '../../src/cli/agent/settings.js';
import { agent } from '../../src/cli/catalog/fleet.js';
import { parseCommandLine } from '../../src/cli/command-line.js';
import { readConfigFile } from '../../src/node/config/config-file.js';
import { keyOf } from '../../src/node/config/daemon-options.js';
import { scratchFile } from '../node/scratch.js';

async function read(words, variables = {}, warnings = []) {
  const flags = await parseCommandLine([{ ...agent, run: (values) => values }], ['agent', ...words])();
  const env = Object.fromEntries(Object.entries(variables).map(([name, value]) => [`SELECTCAST_${name}`, value]));
  return readSettings(flags, env, (warning) => warnings.push(warning));
}

test('flags win over variables, and those over the file; attributes and handlers merge by name', async () => {
  const CONFIG = scratchFile(`
dir: /from/file
listen: :1
join: [file]
peers: [file]
log_server: true
attributes: { a: file, b: file, c: file }
handlers: { one: file, two: file }`);
  const variables = { CONFIG, DIR: 'here', LISTEN: ':2', JOIN: 'a, b c,', PEERS: ' ', LOG_SERVER: '0' };
  const flags = ['--listen', ':3', '--set', 'C=flag', '--handler', 'two=flag', '--no-relay'];
  expect(await read(flags, { ...variables, ATTRIBUTES: 'b=two words,c=7', RELAY: 'Yes' })).toEqual({
    dir: resolve('here'),
    listen: ':3',
    join: ['a', 'b', 'c'],
    peers: ['file'],
    relay: false,
    logServer: false,
    attributes: { a: 'file', b: 'two words', c: 'flag' },
    handlers: { one: { command: 'file' }, two: { command: 'flag' } },
  });
  expect(await read(['--config', scratchFile('listen: :4')], { CONFIG })).toMatchObject({ listen: ':4' });
});

test('in the variable of attributes, a value in quotes may hold what looks like another', async () => {
  const { attributes } = await read([], { ATTRIBUTES: 'a="x b=2" c=["y, d=3"] e=5" f=7"' });
  expect(attributes).toEqual({ a: 'x b=2', c: ['y, d=3'], e: '5"', f: '7"' });
});

test('in the variable of attributes, a comma at the end is no part of the last value', async () => {
  expect((await read([], { ATTRIBUTES: 'role=web, rack=7,' })).attributes).toEqual({ role: 'web', rack: 7 });
  expect((await read([], { ATTRIBUTES: 'a="x,"' })).attributes).toEqual({ a: 'x,' });
});

test('maps are JSON in a variable, and a group turns on datagrams over the file', async () => {
  const CONFIG = scratchFile('datagrams: false\nlateral: { r: 4 }');
  expect(await read([], { CONFIG, BUFFERS: '{"repair": "2MiB"}', MULTICAST: '239.1.2.3:7655' })).toMatchObject({
    buffers: { repair: 2 ** 21 },
    datagrams: true,
    lateral: { r: 4 },
  });
});

test.each([
  ['LISTEN', 'http://a'],
  ['JOIN', 'a,b:port'],
  ['OUTBOUND_ONLY', 'maybe'],
  ['ROUTE_DEPTH', '99'],
  ['ATTRIBUTES', 'path=/a'],
  ['ATTRIBUTES', 'role=web my-rack=7'],
  ['ATTRIBUTES', '{"id": 12345678901234567890}'],
  ['ATTRIBUTES_INTERVAL', '30'],
  ['ATTRIBUTES_TIMEOUT', '0s'],
  ['HANDLERS', 'reload=true'],
  ['HANDLERS', '{"reload": "a", "Reload": "b"}'],
  ['ATTRIBUTES', '{"Role": "web", "role": "db"}'],
  ['BUFFERS', '{"repiar": 1}'],
  ['LATERAL', `${'['.repeat(99)}${']'.repeat(99)}`],
  ['METRICS', 'localhost'],
  ['LOG_LEVEL', 'debug'],
])('a bad SELECTCAST_%s is named', async (name, value) => {
  await expect(read([], { [name]: value })).rejects.toThrow(new RegExp(`^SELECTCAST_${name}: `));
});

test("a misspelt variable gets a warning, and others' variables get none", async () => {
  const warnings = [];
  const others = ['PASSPHRASE', 'NEW_PASSPHRASE', 'FROM', 'TOPIC', 'ID', 'HANDLER', 'PORT', 'PORT_7654_TCP_ADDR'];
  const services = { SERVICE_HOST: 'x', METRICS_SERVICE_PORT: '1', METRICS_PORT: 'tcp://10.0.0.1:9654' };
  const mistakes = { JION: 'a', listen: ':1', LISTEN_PORT: '1', EMPTY: '' };
  await read([], { ...Object.fromEntries(others.map((name) => [name, 'x'])), ...services, ...mistakes }, warnings);
  expect(warnings).toEqual([
    expect.stringMatching(/^SELECTCAST_JION .*did you mean SELECTCAST_JOIN\?$/),
    expect.stringMatching(/^SELECTCAST_listen .*did you mean SELECTCAST_LISTEN\?$/),
    'SELECTCAST_LISTEN_PORT is not a setting, and has no effect',
  ]);
});

describe('the reference', () => {
  const page = readFileSync(new URL('../../docs/configuration.md', import.meta.url), 'utf8');

  test('has every setting as the table has it, with a default and a trade-off', () => {
    const rows = /## Settings\n\n(.*?)\n\n/s.exec(page)[1].split('\n').slice(2);
    const said = expect.stringMatching(/\w/);
    expect(
      rows.map((row) =>
        row
          .split('|')
          .slice(1, -1)
          .map((cell) => cell.trim().replaceAll('`', '')),
      ),
    ).toEqual(
      SETTING_NAMES.map((name) => {
        const { flag, reloads } = SETTINGS[name];
        const spelt = flag ? `--${keyOf(flagNameOf(name)).replaceAll('_', '-')}` : '';
        return [keyOf(name), spelt, variableOf(name), said, reloads ? 'yes' : 'no', said];
      }),
    );
  });

  test('has an example that reads, and keys that the file takes', () => {
    const example = scratchFile(/```yaml\n(.*?)```/s.exec(page)[1]);
    expect(readConfigFile(example)).toMatchObject({ attributesInterval: 30_000, metrics: '127.0.0.1:9654' });
    expect(readConfigFile(scratchFile(SETTING_NAMES.map((name) => `${keyOf(name)}:\n`).join('')))).toEqual({});
  });
});

describe("an attributes command's output", () => {
  const parse = (output) => Object.fromEntries(parseAttributeOutput(Buffer.from(output), () => {}));

  test.each([
    '{"Role": "a=b", "rack": 7, "gone": null}',
    'role=a=b\nrack=7\n',
    "\ufeff# facts\r\nROLE = 'a=b'\r\n\r\n rack=7 \r\n",
    Buffer.from('\ufeffrole="a=b"\r\nrack=7', 'utf16le'),
  ])('may be %j', (output) => expect(parse(output)).toEqual({ role: 'a=b', rack: 7 }));

  test.each([
    ['{"a": 1', /not valid JSON/],
    ['[1]', /a list/],
    ['{"a": {"b": 1}}', /"a" must be/],
    ['{"id": 12345678901234567890}', /"id" has more digits/],
    ['Usage: facts', /is not NAME=VALUE/],
    ['path=/x', /set by the agent/],
    [Buffer.from('city=Zürich', 'latin1'), /not UTF-8/],
  ])('may not be %j', (output, reason) => expect(() => parse(output)).toThrow(reason));
});
