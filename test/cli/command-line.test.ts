import { afterEach, expect, test, vi } from 'vitest';
import { UsageError } from '../../src/base/errors.js';
import { COMMANDS } from '../../src/cli/catalog.js';
import { parseCommandLine } from '../../src/cli/command-line.js';

const echoing = (entry) =>
  'commands' in entry ? { ...entry, commands: entry.commands.map(echoing) } : { ...entry, run: (values) => values };

/** The values that the real catalog would run a command with. */
const parse = (...words) => parseCommandLine(COMMANDS.map(echoing), words)?.();

afterEach(() => vi.restoreAllMocks());

test.each(['-5', '007', '1.10', '0x10', '1e3', 'true', 'help', 'status', '', '-', '- item', '"quoted"', 'a\nb', 'é'])(
  'the message %j stays as typed',
  (message) => {
    expect(parse('send', message)).toMatchObject({ message });
    expect(parse('send', '--dry-run', message)).toMatchObject({ message, dryRun: true });
  },
);

test.each(['--where', '--help', '-x', '--', '--a=b'])('%j after two dashes is a message', (message) => {
  expect(parse('send', '--zone', '/eu', '--', message)).toMatchObject({ message, zone: '/eu', where: undefined });
});

test.each([`'a' = name || 'b'`, '"role" = "kind"', '-load < -1', '-- why\nTRUE'])(
  'the predicate %j is intact',
  (where) => {
    expect(parse('send', '--where', where)).toMatchObject({ where });
    expect(parse('send', `--where=${where}`)).toMatchObject({ where });
  },
);

test('a flag that may be repeated takes one word each time', () => {
  expect(parse('send', '--to', '/a', 'hello', '--to', '/b')).toMatchObject({ to: ['/a', '/b'], message: 'hello' });
  expect(parse('subscribe', '1.10', 'a.>', '--count', '2')).toMatchObject({ topics: ['1.10', 'a.>'], count: 2 });
});

test('a path can be the payload, where it cannot be taken for a host', () => {
  const meant = { to: ['/a'], payload: '/srv/app' };
  expect(parse('ask', 'deploy', '/srv/app', '--to', '/a')).toMatchObject(meant);
  expect(parse('ask', 'deploy', '--to', '/a', '--', '/srv/app')).toMatchObject(meant);
  expect(parse('ask', 'deploy', '--to=/a', '--to=/b')).toMatchObject({ to: ['/a', '/b'], payload: undefined });
});

test('flags may stand in front of the command', () => {
  expect(parse('--json', '--dir', 'web1', 'status')).toEqual({ json: true, dir: 'web1', timeout: undefined });
  expect(parse('--json', 'status')).toMatchObject({ json: true });
});

test('durations and shares become numbers', () => {
  const delays = ['500ms', '1.5s', '5m', '24h'].map((text) => parse('simulate', '--delay', text).delay);
  expect(delays).toEqual([500, 1500, 300_000, 86_400_000]);
  expect(['5%', '0.05'].map((text) => parse('simulate', '--loss', text).loss)).toEqual([0.05, 0.05]);
});

test.each([
  [[], /Name a command/],
  [['sned'], /Did you mean send/],
  [['aggregation'], /install, list, remove/],
  [['send', '--wher', 'x'], /Unknown argument: wher/],
  [['send', '--where role IS NULL'], /Unknown argument/],
  [['publish', 'news', 'hello'], /Unknown argument: hello\npublish: .* standard input/],
  [['send', 'two', 'words'], /Unknown argument: words/],
  [['send', '--where'], /following: where/],
  [['send', '--where', '--json'], /following: where/],
  [['send', '--where', ''], /--where is empty/],
  [['send', '--where', 'a', '--where', 'b'], /--where is given 2 times/],
  [['send', '--dry-run=no'], /dry-run/],
  [['status', '--timeout', '5'], /--timeout takes a duration/],
  [['status', '--timeout', '0s'], /--timeout takes more than 0s/],
  [['status', '--timeout', '11m'], /at most 10m/],
  [['ask', 'job', '--timeout', '25h'], /at most 24h/],
  [['ask', 'job', '--to', '/eu/web1', '/eu/web2'], /write --to \/eu\/web1 --to \/eu\/web2\n/],
  [['send', 'v1', '--to=/a', '/b', '/c', '--json'], /write --to \/a --to \/b --to \/c\n/],
  [['send', '--zone', '/eu', '/us'], /Give one zone/],
  [['publish', 'a', '--topic', 'b'], /no flag --topic/],
  [['subscribe', '--count', '0'], /--count takes a whole number/],
  [['publish', 't', '--rate', 'fast'], /--rate takes a number/],
  [['publish', 't', '--delivery', 'pigeon'], /--delivery takes reliable or logged or ordered or best-effort/],
  [['ask'], /need at least 1/],
  [['ask', 'job', '--batch', '0'], /--batch takes a number of hosts/],
  [['ask', 'job', '--batch', '101%'], /--batch takes a number of hosts/],
  [['simulate', '--loss', '5'], /--loss takes a fraction/],
  [['issue', '/a', '--out', 'a'], /authority/],
])('%j is refused', (words, reason) => {
  expect(() => parse(...words)).toThrow(UsageError);
  expect(() => parse(...words)).toThrow(reason);
});

const everyCommand = COMMANDS.flatMap((entry) => [
  [entry.name, entry],
  ...(entry.commands ?? []).map((inner) => [`${entry.name} ${inner.name}`, inner]),
]);

test.each(everyCommand)('%s has help, with examples that parse', (name, { examples }) => {
  const log = vi.spyOn(console, 'log').mockImplementation(() => {});
  expect(parse(...name.split(' '), '--help')).toBeUndefined();
  expect(log.mock.calls.join()).toContain(`Examples:\n  selectcast ${name}`);
  for (const example of examples) {
    const words = example.replace(/ <+ \S+$/, '').match(/"[^"]*"|\S+/g);
    expect(parse(...words)).toBeDefined();
  }
});
