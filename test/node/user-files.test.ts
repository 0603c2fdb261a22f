import { dirname, join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { describe, expect, test } from 'vitest';
import { readConfigFile } from '../../src/node/config/config-file.js';
import { readTextFile } from '../../src/node/text-file.js';
import { readZonesFile } from '../../src/node/zones-file.js';
import { failure, scratchFile, scratchFolder } from './scratch.js';

const utf16 = (text) => Buffer.from(text, 'utf16le');

describe('a text file', () => {
  const text = "-- Zürich, 東京\nSELECT 'x'\n";

  test.each([
    ['UTF-8', text],
    ['a byte-order mark', `\ufeff${text}`],
    ['CRLF', text.replaceAll('\n', '\r\n')],
    ['CR', text.replaceAll('\n', '\r')],
    ['UTF-16LE', utf16(`\ufeff${text}`)],
    ['UTF-16BE', utf16(`\ufeff${text}`).swap16()],
    ['unmarked UTF-16LE', utf16(text)],
    ['unmarked UTF-16BE', utf16(text).swap16()],
  ])('with %s reads the same', (_, content) => {
    expect(readTextFile(scratchFile(content))).toBe(text);
  });

  test.each([
    ['missing', () => join(scratchFolder(), 'nothing'), 'usage', /nothing: no such file/],
    ['a directory', scratchFolder, 'usage', /is a directory/],
    ['binary', () => scratchFile('a\nb\0\x01 and so on'), 'usage', /line 2: this is binary/],
    ['in a code page', () => scratchFile(Buffer.from('a\r\nb\r\nZürich', 'latin1')), 'usage', /line 3: .*code page/],
    ['too large', () => scratchFile(Buffer.alloc(17 << 20, 'a')), 'limit', /16 MiB/],
  ])('that is %s is refused', (_, path, code, message) => {
    expect(() => readTextFile(path())).toThrow(failure(code, message));
  });
});

describe('a zones file', () => {
  const read = (text) => readZonesFile(scratchFile(text));
  const hosts = (...lines) => `hosts:\n${lines.map((line) => `  ${line}\n`).join('')}`;

  test.each([
    ['/web{1..3}', '/web1 /web2 /web3'],
    ['/web{08..10}', '/web08 /web09 /web10'],
    ['/web{9..10}', '/web9 /web10'],
    ['/{EU, us}/db{0..1}', '/eu/db0 /eu/db1 /us/db0 /us/db1'],
  ])('expands %s', (pattern, paths) => {
    expect(read(hosts(`${pattern}:`))).toEqual(paths.split(' ').map((path) => ({ path, attributes: {} })));
  });

  test('may be JSON, with keys in any letter case', () => {
    expect(read('{\n\t"Hosts": {\n\t\t"/EU/db1": {"Role": "DB", "disks": ["ssd", 2], "on": true}\n\t}\n}')).toEqual([
      { path: '/eu/db1', attributes: { role: 'DB', disks: ['ssd', 2], on: true } },
    ]);
  });

  test('keeps as text what a number or a boolean would change', () => {
    const texts = [
      '1.10',
      '007',
      '12345678901234567890',
      '12345678901234568',
      '1e3',
      '0x1F',
      '.inf',
      'no',
      '2024-01-02',
    ];
    const [{ attributes }] = read(hosts(`/a: { texts: [${texts}], numbers: [8, -1.5, 0], b: !!binary AP8= }`));
    expect(attributes).toEqual({ texts, numbers: [8, -1.5, 0], b: Buffer.of(0, 255) });
  });

  test('says so when a number stays text, unless it is quoted', () => {
    const warnings = [];
    readZonesFile(scratchFile(hosts('/a: { v: "1.10", n: 8 }', '/b{1..3}: { n: 8.0 }')), (text) => warnings.push(text));
    expect(warnings).toEqual([expect.stringMatching(/line 3: 8\.0 stays text/)]);
  });

  test('takes null for a missing attribute', () => {
    expect(read('{"hosts": {"/a": {"rack": null, "n": 1}}}')).toEqual([{ path: '/a', attributes: { n: 1 } }]);
  });

  test('may share attributes through aliases', () => {
    const planned = read(hosts('/a: &web { role: web, cpus: 2 }', '/b: *web', '/c: { <<: *web, CPUS: 8 }'));
    expect(planned.map(({ attributes }) => attributes)).toEqual([2, 2, 8].map((cpus) => ({ role: 'web', cpus })));
  });

  test.each([
    ['', /names no hosts/],
    ['# fleet\nhsots:\n  /a:', /line 2: unknown key "hsots"; did you mean "hosts"\?/],
    ['/a: {}', /line 1: unknown key "\/a"; expected "hosts:"/],
    [hosts('- /a'), /line 2: expected a path and its attributes/],
    [hosts('/a: web'), /line 2: expected attributes/],
    [hosts('/a:', '/b: { role: web'), /line \d: not valid YAML/],
    [`${hosts('/a:')}---\n${hosts('/b:')}`, /line 3: .*second document/],
    [hosts('/a:', '/A:'), /line 3: "\/A" is already given at .*line 2/],
    [hosts('/web{1..3}:', '/web2:'), /line 3: \/web2 is already given at .*line 2/],
    [hosts('/eu:', '/eu/a:'), /line 3: \/eu is a zone here and a host at .*line 2/],
    [hosts('/eu/a:', '/eu:'), /line 3: \/eu is a host here and a zone at .*line 2/],
    [hosts('/:'), /line 2: \/ is the whole fleet/],
    [hosts('web1:'), /line 2: "web1" is not a path/],
    [hosts('/a{3..1}:'), /line 2: .*runs backwards/],
    [hosts('/a{1-3}:'), /line 2: .*neither a range/],
    [hosts('/a{1..3:'), /line 2: .*do not pair up/],
    [hosts('/a:', '  role: web', '  uptime: 1'), /line 4: "uptime" is set by the agent/],
    [hosts('/a: { role:web }'), /line 2: "role:web" has no value/],
    [hosts('/a: { disk: { size: 1 } }'), /line 2: "disk" must be a boolean/],
    [hosts('/a: !!omap [role: web]'), /line 2: .*plain map/],
    [hosts('/a: { glob: *.log }'), /line 2: .*no earlier anchor/],
    [hosts('/a: &self { me: *self }'), /line 2: .*no earlier anchor/],
  ])('%j is refused', (text, message) => {
    expect(() => read(text)).toThrow(failure('usage', message));
  });

  const laughs = Array.from({ length: 30 }, (_, n) => `k${n + 1}: &k${n + 1} [*k${n}, *k${n}]`).join('\n');

  test.each([
    ['a huge range', hosts('/a{1..999999999999}:'), /line 2: .*at most 100000 hosts/],
    ['a huge product', hosts('/{1..999}/{1..999}/{1..999}:'), /at most 100000 hosts/],
    ['a crowded zone', hosts('/eu/a{1..1025}:'), /1024 children, and \/eu has more/],
    ['too many attributes', hosts(`/a: { a: ${'x'.repeat(9000)}, b: ${'x'.repeat(9000)} }`), /line 2: .*16 KiB/],
    ['aliases that double', `k0: &k0 x\n${laughs}`, /aliases expand/],
    ['deep nesting', `${'['.repeat(100)}${']'.repeat(100)}`, /levels deep/],
  ])('with %s is past a limit', (_, text, message) => {
    expect(() => read(text)).toThrow(failure('limit', message));
  });

  test("gives the demo a dozen hosts, with a region that role = 'db' skips", () => {
    const demo = readZonesFile(fileURLToPath(new URL('../../zones/demo.yaml', import.meta.url)));
    const regionsOf = (planned) => new Set(planned.map(({ path }) => path.split('/')[1])).size;
    expect(demo).toHaveLength(12);
    expect([regionsOf(demo), regionsOf(demo.filter(({ attributes }) => attributes.role === 'db'))]).toEqual([3, 2]);
  });
});

describe('a config file', () => {
  const read = (text) => readConfigFile(scratchFile(text));

  test('gives every setting, with its folder relative to itself', () => {
    const file = scratchFile(
      'Dir: agent\nLISTEN: :7000\nadvertise: web1\njoin: [seed, "[::1]:7654"]\nattributes: { Version: 1.10 }',
    );
    expect(readConfigFile(file)).toEqual({
      dir: join(dirname(file), 'agent'),
      listen: ':7000',
      advertise: ['web1'],
      join: ['seed', '[::1]:7654'],
      attributes: { version: '1.10' },
    });
  });

  test('says how the agent is reached', () => {
    expect(read('Outbound_Only: yes\npeers: gw\nrelay: off\nroute_depth: "16"')).toStrictEqual({
      outboundOnly: true,
      peers: ['gw'],
      relay: false,
      routeDepth: 16,
    });
    expect(read('advertise: [a, b:1]')).toStrictEqual({ advertise: ['a', 'b:1'] });
    expect(() => read('advertise: [a, b, c, d, e]')).toThrow(failure('limit', /line 1: .*at most 4/));
  });

  test('gives only what it sets', () => {
    expect(read('# nothing yet')).toStrictEqual({});
    expect(read('listen:\njoin: seed')).toStrictEqual({ join: ['seed'] });
  });

  test.each([
    ['peer: a', /line 1: unknown key "peer"; did you mean "peers"\?/],
    ['dir: a\nadvertize: b', /line 2: unknown key "advertize"; did you mean "advertise"\?/],
    ['join: a\nJoin: b', /line 2: "Join" is already given/],
    ['listen: 7654', /line 1: .*after a colon/],
    ['listen: [a, b]', /line 1: expected one address/],
    ['join:\n  - a\n  - b:99999', /line 3: cannot join "b:99999"/],
    ['peers:\n  - a\n  - b:0', /line 3: cannot peer with "b:0"/],
    ['route_depth: 17', /line 1: .*from 1 to 16/],
    ['listen: :1\noutbound_only: true', /line 2: .*cannot have "listen"/],
    ['advertise: 0.0.0.0', /line 1: .*no single host/],
    ['dir:\u00a0a\nlisten: b', /line 1: not valid YAML.*\n {2}dir:<U\+00A0>a/],
    ['attributes:\n  rack:', /line 2: "rack" has no value/],
    ['just words', /line 1: expected "dir:"/],
  ])('%j is refused', (text, message) => {
    expect(() => read(text)).toThrow(failure('usage', message));
  });
});
