import { mkdirSync } from 'node:fs';
import { expect, test } from 'vitest';
import { COMMANDS } from '../../src/cli/catalog.js';
import { suggest } from '../../src/cli/completion/suggest.js';
import { MAIN, Sandbox } from '../support/processes.js';

function offered(line) {
  const found = suggest(COMMANDS, line.split(' '));
  return typeof found === 'string' ? found : found.map(([word]) => word);
}

const everyCommand = COMMANDS.flatMap((entry) =>
  entry.commands ? entry.commands.map((inner) => [`${entry.name} ${inner.name}`, inner]) : [[entry.name, entry]],
);

/** As the refusal of another word lists them. */
function choicesOf(parameter) {
  try {
    parameter.read(['?'], 'it');
  } catch ({ message }) {
    return /^it takes ([\w-]+(?: or [\w-]+)+), not/.exec(message)?.[1].split(' or ');
  }
}

test.each(everyCommand)('%s is offered, with the flags of its examples and all their choices', (name, command) => {
  expect(offered(name.slice(0, -1))).toContain(name.split(' ').at(-1));
  const flags = offered(`${name} --`);
  const shown = command.examples.flatMap((example) => example.split(' -- ')[0].match(/(?<= )--[a-z-]+/g) ?? []);
  expect(flags).toEqual(expect.arrayContaining(shown));
  expect(flags).toHaveLength(Object.keys(command.flags).length + 1);
  for (const [index, parameter] of Object.values(command.flags).entries()) {
    const choices = choicesOf(parameter);
    if (choices) expect(offered(`${name} ${flags[index]} `).sort()).toEqual(choices.sort());
  }
});

test.each([
  ['aggregation ', ['install', 'list', 'remove']],
  ['help agg', ['aggregation']],
  ['completion ', ['bash', 'zsh', 'fish']],
  ['subscribe --from ', ['now', 'oldest']],
  ['publish t --pace=s', ['slowest']],
  ['send --dry-run --d', ['--dir']],
  ['send --to /a --to', ['--to', '--topic']],
  ['send --where --d', []],
  ['send -- --d', []],
  ['status --timeout ', []],
  ['init --json ', 'folders'],
  ['init ./authority --p', ['--passphrase']],
  ['agent --config ', 'files'],
  ['nonsense --', []],
])('%j offers %j', (line, expected) => {
  expect(offered(line)).toEqual(expected);
});

test('Tab completes in an interactive bash, and runs nothing that was typed', async () => {
  const box = Sandbox.forThisTest();
  mkdirSync(box.at('web one'));
  box.write('web.yaml', '');
  const lines = {
    'aggr\tin\t': 'aggregation|install',
    'publish t --deli\tlo\t': 'publish|t|--delivery|logged',
    'subscribe --order=g\t': 'subscribe|--order=global',
    'agent --listen host:1 --conf\tweb.\t': 'agent|--listen|host:1|--config|web.yaml',
    'status --dir we\t': 'status|--dir|web one/',
    'status --dir=we\t': 'status|--dir=web one/',
    'send we\t': 'send|we',
    "send '$(echo ran >&3)' --dry\t": 'send|$(echo ran >&3)|--dry-run',
  };
  const bash = box.spawn(['bash', '--norc', '-i']);
  bash.child.stdin.end(
    [
      `exec 3>&1; selectcast() { "${process.execPath}" "${MAIN}" "$@"; }; show() { shift; local IFS='|'; echo "$*"; }`,
      'source <(SHELL=/bin/bash selectcast completion)',
      // Ctrl-A goes to the start of the line.
      ...Object.keys(lines).map((keys) => `selectcast ${keys}\x01show `),
      '',
    ].join('\n'),
  );
  expect((await bash.exited).stdout.trim().split('\n')).toEqual(Object.values(lines));
});

test('an unknown shell is refused', async () => {
  const { code, stderr } = await Sandbox.forThisTest().shell('SHELL=/bin/csh selectcast completion').exited;
  expect([code, stderr]).toEqual([2, expect.stringContaining('bash, zsh, fish')]);
});
