import { cpSync, mkdirSync, realpathSync, symlinkSync, utimesSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { Lan, type Machine } from '../docs/machine.js';
import { examplesIn, readPage, section } from '../docs/markdown.js';
import { AGENT, SUBSCRIBER, type } from '../docs/shell.js';
import { CAN_MAKE_NAMESPACES } from '../support/namespaces.js';
import { eventually, PROJECT } from '../support/processes.js';

const TEXT = section(readPage('README.md'), 'Three hosts in five minutes');

/** A command that stands in a sentence. */
function inline(words: string): string {
  const command = TEXT.replace(/```.*?```/gs, '')
    .match(/(?<=`)[^`]+(?=`)/g)
    .find((span) => span.includes(words));
  expect(command, `a command with "${words}"`).toBeDefined();
  return command;
}

/** A clone that is built already, and an npm whose global folder is the machine's home. */
function giveClone(machine: Machine): void {
  for (const name of ['package.json', 'scripts', 'dist', 'aggregations']) {
    cpSync(join(PROJECT, name), machine.at(`clone/${name}`), { recursive: true });
  }
  mkdirSync(machine.at('clone/src'));
  symlinkSync(join(PROJECT, 'node_modules'), machine.at('clone/node_modules'));
  machine.write('clone/dist/.built', '');
  utimesSync(machine.at('clone/src'), 0, 0);
  Object.assign(machine.env, { npm_config_prefix: machine.home, npm_config_offline: 'true' });
}

test.runIf(CAN_MAKE_NAMESPACES)('the walk-through works word for word', async ({ onTestFinished }) => {
  const [install, issue, start, listen, use, program, logged, ...unknown] = examplesIn(TEXT).map(({ code }) => code);
  expect(unknown).toEqual([]);
  const lan = new Lan();
  onTestFinished(() => lan.dispose());
  const machines = ['10.0.0.1', '10.0.0.2', '10.0.0.3', '10.0.0.9'].map((ip) => lan.add(ip));
  const [first, second, third, own] = machines;

  for (const machine of machines) giveClone(machine);
  await Promise.all(machines.map((machine) => type(`cd clone\n${install}`, machine)));
  for (const machine of machines) {
    const command = (await machine.run('command -v selectcast')).trim();
    expect(realpathSync(command)).toBe(machine.at('clone/dist/cli/main.js'));
  }

  await type(issue, own);
  const hosts = { web1: first, web2: second, db1: third };
  for (const [folder, host] of Object.entries(hosts)) await own.run(`cp -rp ${folder} ${host.home}`);
  await own.run('rm -r authority'); // No agent needs it.

  await type(start, first, {
    'on the first': { serves: /is ready at 10\.0\.0\.1:7654/ },
    'on the second': { on: second, serves: AGENT },
    'on the third': { on: third, serves: AGENT },
  });
  const { subscribe: listener } = await type(listen, third, { subscribe: { serves: SUBSCRIBER } });

  await type(use, first, {
    'selectcast hosts': { prints: /web1 .*10\.0\.0\.1.*web2 .*10\.0\.0\.2.*db1 .*10\.0\.0\.3/s },
    zones: { prints: /cores/ },
    hello: { prints: /3 hosts/ },
    vacuum: { prints: /1 host\b.*\/us\/nyc\/db1/s },
    disk: { prints: /2 hosts|web1.*web2/s, after: ({ stdout }) => expect(stdout).toContain('Filesystem') },
    query: { prints: /(?=.*^db +1 )(?=.*^web +2 )/ms },
  });
  await listener.printed('stdout', /^hello\nvacuum\n$/);

  // The rest goes on in the first host's terminal.
  const [exported] = use.split('\n');
  first.write('program/alerts.mjs', program);
  await type(`cd program\n${inline('npm link selectcast')}`, first);
  const alerts = first.start(`${exported}\ncd program\nnode ${inline('.mjs')}`);
  // The program does not say when it has subscribed.
  await eventually(async () => {
    await type(inline('publish alerts.disk'), second);
    expect(alerts.stdout, alerts.stderr).toContain('/eu/ams/web2 alerts.disk full\n');
  });

  await type(`${exported}\n${logged}`, first, { subscribe: { serves: SUBSCRIBER, prints: /^order 17\n$/ } });
});
