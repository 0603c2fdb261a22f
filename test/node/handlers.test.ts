import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { createAuthority, startAgent } from '../../src/index.js';
import { readConfigFile } from '../../src/node/config/config-file.js';
import { failure, scratchFile, scratchFolder } from './scratch.js';

const CONFIG = `handlers:
  uptime: uptime -p
  nap: [sleep, 1.50, ""]
  deploy:
    command: |
      cd /srv/café
      ./deploy
    allow: [/ops, /ci/runner]
    timeout: 5m
    concurrency: 1
    topic: deploy.web
`;

test.each([
  ['a clean file', CONFIG],
  ['a byte-order mark and CRLF', `\ufeff${CONFIG.replaceAll('\n', '\r\n')}`],
  ['UTF-16', Buffer.from(`\ufeff${CONFIG}`, 'utf16le')],
  ['keys in capitals', CONFIG.replace(/\w+:/g, (key) => key.toUpperCase())],
])('handlers are read from %s', (_, content) => {
  expect(readConfigFile(scratchFile(content)).handlers).toEqual({
    uptime: { command: 'uptime -p' },
    nap: { command: ['sleep', '1.50', ''] },
    deploy: {
      command: 'cd /srv/café\n./deploy\n',
      allow: ['/ops', '/ci/runner'],
      timeout: 300_000,
      concurrency: 1,
      topic: ['deploy.web'],
    },
  });
});

test.each([
  ['a:\n    command: x\n    alow: /ops', /line 4: unknown key "alow"; did you mean "allow"\?/],
  ['a:\n    allow: /ops', /line 2: the handler "a" has no "command:"/],
  ['a:', /line 2: expected a command/],
  ['a: true', /line 2: .*put it in quotes/],
  ['a: []', /line 2: a command is/],
  ['a b: x', /line 2: .*"a b"/],
  ['a: x\n  A: y', /line 3: "A" is already given/],
  ['a:\n    command: x\n    timeout: 30', /line 4: "timeout" takes a duration/],
  ['a:\n    command: x\n    concurrency: many', /line 4: .*concurrency/],
  ['a:\n    command: x\n    allow: ops', /line 4: .*ops/],
  ['a:\n    command: x\n    topic: a.>.b', /line 4: .*a\.>\.b/],
])('the handler %j is refused with its line', (text, message) => {
  expect(() => readConfigFile(scratchFile(`handlers:\n  ${text}`))).toThrow(failure('usage', message));
});

test('startAgent takes commands and functions, and only functions admit every sender by default', async () => {
  const agent = await startAgent({
    identity: await (await createAuthority()).issue('/eu/web1', { rights: ['send'] }),
    listen: '127.0.0.1:0',
    handlers: {
      text: 'cat',
      list: ['cat'],
      unsaid: { command: 'cat', allow: undefined },
      allowed: { command: ['cat'], allow: '/eu' },
      code: (request) => request.text(),
    },
  });
  onTestFinished(() => agent.close());
  const outcomes = [];
  for (const name of ['text', 'list', 'unsaid', 'allowed', 'code']) {
    const [{ error, stdout }] = (await agent.ask(name, 'ran')).replies;
    outcomes.push(error ?? stdout);
  }
  expect(outcomes).toEqual(['denied', 'denied', 'denied', 'ran', 'ran']);
});

test.each([
  [{ a: '' }, /"a": a command is/],
  [{ a: null }, /"a": a command is/],
  [{ a: ['echo', 1] }, /"a": a command is/],
  [{ a: 'x\0' }, /NUL/],
  [{ a: { command: 'x', alow: '/' } }, /"alow"/],
  [{ a: 'x', A: 'y' }, /given twice/],
  [['x'], /"handlers" must be an object/],
])('the handlers %j are refused before anything is opened', async (handlers, message) => {
  const dir = join(scratchFolder(), 'agent');
  const identity = await (await createAuthority()).issue('/a');
  await expect(startAgent({ identity, dir, listen: '127.0.0.1:0', handlers })).rejects.toThrow(
    failure('usage', message),
  );
  expect(existsSync(dir)).toBe(false);
});
