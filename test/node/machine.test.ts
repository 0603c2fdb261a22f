import { afterEach, describe, expect, test, vi } from 'vitest';
import { builtinQueries } from '../../src/node/builtin-queries.js';
import { SystemClock } from '../../src/node/clock.js';
import { hostFacts } from '../../src/node/host-facts.js';
import { Resources } from '../../src/node/resources.js';
import { stderrLog } from '../../src/node/stderr-log.js';

afterEach(() => {
  vi.useRealTimers();
  vi.restoreAllMocks();
});

describe('the clock', () => {
  test('runs tasks when they are due, however far off, unless they are cancelled', () => {
    vi.useFakeTimers();
    const clock = new SystemClock();
    const start = clock.now();
    const ranAt = [];
    const note = () => ranAt.push(clock.now() - start);
    for (const delayMs of [2 ** 32, 1.5, 0]) clock.after(delayMs, note);
    for (const delayMs of [0, 5]) clock.after(delayMs, note)();
    expect(ranAt).toEqual([]);
    vi.runAllTimers();
    expect(ranAt).toEqual([0, 2, 2 ** 32]);
  });

  test('leaves no timer once it is closed', () => {
    vi.useFakeTimers();
    const clock = new SystemClock();
    for (const delayMs of [0, 60_000]) clock.after(delayMs, () => {});
    expect(vi.getTimerCount()).toBe(2);
    clock.close();
    clock.after(1, () => {});
    expect(vi.getTimerCount()).toBe(0);
  });
});

test('host facts describe this machine', () => {
  const facts = hostFacts();
  expect(facts).toMatchObject({ os: process.platform, arch: process.arch });
  expect(Math.min(facts.cpus, facts.mem_free, facts.host_uptime)).toBeGreaterThan(0);
  expect(facts.mem_free).toBeLessThanOrEqual(facts.mem_total);
});

test('the built-in queries come from the package', () => {
  expect([...builtinQueries().keys()]).toEqual(expect.arrayContaining(['contacts', 'members', 'routers', 'topics']));
  expect(builtinQueries().get('members')).toContain('nmembers');
});

test('the default log drops chatter, and keeps what strangers say to one harmless line', () => {
  const error = vi.spyOn(console, 'error').mockImplementation(() => {});
  stderrLog('/a')('info', 'joined');
  stderrLog('/a')('warn', 'é\n\x1b[2J\x9b');
  expect(error.mock.calls).toEqual([['%s', 'selectcast /a: warning: é\\u000a\\u001b[2J\\u009b']]);
});

test('resources are given back once, last first, even if one fails', async () => {
  const events = [];
  const resources = new Resources((_, message) => events.push(message));
  resources.defer(() => events.push('lock'));
  resources.defer(() => Promise.reject(new Error('stuck')));
  resources.defer(() => events.push('socket'));
  await Promise.all([resources.release(), resources.release()]);
  expect(events).toEqual(['socket', 'while stopping: stuck', 'lock']);
});
