import { existsSync } from 'node:fs';
import { expect, test } from 'vitest';
import { createAuthority, startAgent, UsageError } from '../../src/index.js';
import { readConfigFile } from '../../src/node/config/config-file.js';
import { loadStages } from '../../src/node/config/stages.js';
import { Sandbox } from '../support/processes.js';
import { failure, scratchFile } from './scratch.js';

test.each([
  ['64MiB', 64 * 2 ** 20],
  ['500KB', 500_000],
  ['1.5 gb', 1.5e9],
  ['64M', 64 * 2 ** 20],
  ['2Gi', 2 ** 31],
  ['4096', 4096],
  ['0', 0],
])('the size %s is %d bytes', (size, repair) => {
  const file = scratchFile(`Buffers: { Repair: ${size}, repairage: 5m }`);
  expect(readConfigFile(file).buffers).toEqual({ repair, repairAge: 300_000 });
});

test.each([
  ['buffers:\n  link: lots', /line 2: "link" takes a size/],
  ['buffers:\n  link: 1,5GB', /line 2: "link" takes a size/],
  ['buffers:\n  repair: 1MB\n  link: 64', /line 3: the buffer "link" is from/],
  ['buffers:\n  repairAge: 60', /line 2: "repairAge" takes a duration/],
  ['buffers:\n  repair_age: 1m', /line 2: .*did you mean "repairAge"/],
  ['log_server: maybe', /line 1: expected true or false/],
  ['retention:\n  age: 7', /line 2: "age" takes a duration/],
  ['retention:\n  age: 6M', /line 2: "age": .*minutes or months/],
  ['retention:\n  bytes: 1KB', /line 2: the retention "bytes" is from/],
  ['stages:\n  - options: { a: 1 }', /line 2: the stage has no "module:"/],
  ['stages:\n  - module: a.mjs\n    zone: /eu', /line 3: unknown key "zone"/],
  ['stages:\n  - module: a.mjs\n    options: fast', /line 3: expected options by name/],
])('%j is refused with its line', (text, message) => {
  expect(() => readConfigFile(scratchFile(text))).toThrow(failure('usage', message));
});

function stagesOf(source, entry) {
  const box = Sandbox.forThisTest();
  box.write('stage.mjs', source);
  return loadStages(readConfigFile(box.write('agent.yaml', `stages:\n  - ${entry}`)).stages);
}

test('a stage is found beside the file, and is handed its options', async () => {
  const entry = '{ module: stage.mjs, options: { perSecond: 5, zones: [/eu], deep: { on: true } } }';
  const [stage] = await stagesOf('export default async (options) => () => options', entry);
  expect(stage()).toEqual({ perSecond: 5, zones: ['/eu'], deep: { on: true } });
});

test.each([
  ['', 'other.mjs', 'no such file'],
  ['export const stage = 1', 'stage.mjs', 'default export'],
  ['export default (link) => ({ inbound() {} })', 'stage.mjs', 'default export'],
  ['export default () => { throw new Error("no zone") }', 'stage.mjs', 'no zone'],
])('the module %j is refused with its line', async (source, entry, cause) => {
  await expect(stagesOf(source, entry)).rejects.toThrow(new RegExp(`agent.yaml, line 2: .*${cause}`));
});

test('startAgent checks stages, buffers and retention before it opens anything', async () => {
  const dir = Sandbox.forThisTest().at('agent');
  const identity = await (await createAuthority()).issue('/a');
  for (const mistake of [
    { stages: () => {} },
    { stages: [{}] },
    { buffers: { link: 1 } },
    { buffers: { nak: 1 } },
    { logServer: 'yes' },
    { retention: { age: '7d' } },
  ]) {
    await expect(startAgent({ identity, dir, listen: '127.0.0.1:0', ...mistake })).rejects.toThrow(UsageError);
  }
  expect(existsSync(dir)).toBe(false);
});

test.each([
  ['log_server: true\nretention: { bytes: 10GB, age: 30d }', true, { bytes: 1e10, age: 30 * 86_400_000 }],
  ['Log_Server: yes\nRetention:\n  Age: 2 weeks', true, { age: 14 * 86_400_000 }],
  ['log_server: off\nretention: { bytes: 0.5 TiB }', false, { bytes: 2 ** 39 }],
])('%j sets up the log', (text, logServer, retention) => {
  expect(readConfigFile(scratchFile(text))).toEqual({ logServer, retention });
});
