import { afterEach, expect, test, vi } from 'vitest';
import { LimitError, SqlError, UsageError } from '../../src/base/errors.js';
import { parentOf, zonesAbove } from '../../src/base/path.js';
import { runSimulate } from '../../src/cli/commands/simulate.js';
import { balancedTree } from '../../src/sim/layout.js';

afterEach(() => vi.restoreAllMocks());

function capture(stream) {
  const write = vi.spyOn(stream, 'write').mockReturnValue(true);
  return () => write.mock.calls.map(([text]) => text).join('');
}

async function simulate(options) {
  const [stdout, stderr] = [capture(process.stdout), capture(process.stderr)];
  const code = await runSimulate({ json: true, ...options });
  return { code, stdout: stdout(), stderr: stderr() };
}

test.each([1, 2, 10, 11, 64, 101, 1000, 10_000])('a tree of %i hosts has at most ten children to a zone', (size) => {
  const paths = balancedTree(size).map(({ path }) => path);
  expect(new Set(paths).size).toBe(size);
  const children = new Map();
  for (const path of new Set(paths.flatMap((host) => [host, ...zonesAbove(host).slice(1)]))) {
    children.set(parentOf(path), (children.get(parentOf(path)) ?? 0) + 1);
  }
  expect(Math.max(...children.values())).toBeLessThanOrEqual(10);
});

test('reports a fleet that converges, delivers and gets over a crash', async () => {
  const { code, stdout, stderr } = await simulate({ hosts: 25, where: "role = 'web'", crash: 2, delayMs: 10 });
  const { converged_ms, send, publish, idle, crash } = JSON.parse(stdout);
  const web = balancedTree(25).flatMap(({ path, attributes }) => (attributes.role === 'web' ? [path] : []));
  expect(converged_ms).toBeGreaterThan(40);
  expect(send.receipt.hosts.toSorted()).toEqual(web.toSorted());
  expect(send).toMatchObject({ received: web.length, duplicates: 0, misreported: [] });
  expect(publish).toMatchObject({ subscribers: 9, received: 9, duplicates: 0 });
  expect(idle.busiest_bytes_per_second).toBeGreaterThanOrEqual(idle.mean_bytes_per_second);
  expect(crash.send.receipt.hosts.toSorted()).toEqual(web.filter((path) => !crash.hosts.includes(path)).sort());
  expect(stderr).toContain('killing 2 hosts');
  expect(code).toBe(0);
});

test('under churn it replaces hosts, all of a small fleet but one, and reports hops and state', async () => {
  const { code, stdout } = await simulate({ hosts: 12, churn: 0.5 });
  const { send, idle, churn } = JSON.parse(stdout);
  expect([send.most_hops, code]).toEqual([2, 0]);
  expect(churn.replaced).toBeGreaterThan(20);
  expect(churn.send).toMatchObject({ received: 10, misreported: [] });
  expect(churn.mean_bytes_per_second).toBeGreaterThan(idle.mean_bytes_per_second);
  expect(churn.mean_state_bytes).toBeGreaterThan(idle.mean_state_bytes);
});

test('a start that has missed only the host it replaces is no cause for a warning', async () => {
  const { stdout, stderr } = await simulate({ hosts: 12, churn: 0.05 });
  expect(JSON.parse(stdout).churn.incomplete).toBe(0);
  expect(stderr).not.toContain('gave up');
});

test('the send after churn has the predicate too', async () => {
  const { churn } = JSON.parse((await simulate({ hosts: 12, churn: 0.5, where: "role = 'nothing'" })).stdout);
  expect(churn.send.received).toBe(0);
});

test('says why a publish missed subscribers on a very slow network', async () => {
  const { code, stdout, stderr } = await simulate({ hosts: 20, delayMs: 1000 });
  const { subscribers, received, incomplete } = JSON.parse(stdout).publish;
  expect([code, received < subscribers, received + incomplete >= subscribers]).toEqual([3, true, true]);
  expect(stderr).toContain(`${incomplete} subscriptions gave up waiting`);
});

test('refuses a fleet that would not fit in memory', async () => {
  vi.spyOn(process, 'constrainedMemory').mockReturnValue(2e9);
  await expect(simulate({ hosts: 10_000 })).rejects.toThrow(/need \d\.\d GB of memory, and there is 2\.0 GB/);
});

test('says so when no host matches', async () => {
  const { code, stdout, stderr } = await simulate({ hosts: 3, where: "rolle = 'web'", json: false });
  expect(stdout).toContain('receipt for 0 hosts');
  expect(stderr).toMatch(/warning: .*rolle/);
  expect(code).toBe(4);
});

test("prints a case of Ricochet's beside the paper's result", async () => {
  const { code, stdout, stderr } = await simulate({ ricochet: true, cases: ['naks'], durationMs: 100, json: false });
  expect(stdout).toMatch(/^16 hosts, 20% loss, NAKs +\d{3} +\d\d\.\d% .* yes .* 84%, all in 250 ms +(yes|NO)$/m);
  expect(stderr).toContain('naks');
  expect(code).toBe(0);
});

test.each([
  [{ hosts: 0 }, UsageError],
  [{ hosts: 1e9 }, LimitError],
  [{ hosts: 3, zones: 'zones/demo.yaml' }, UsageError],
  [{ hosts: 3, crash: 3 }, UsageError],
  [{ churn: 0.9 }, UsageError],
  [{ hosts: 3, churn: 0.1 }, UsageError],
  [{ seed: 0.5 }, UsageError],
  [{ loss: 1 }, UsageError],
  [{ loss: -0.1 }, UsageError],
  [{ delayMs: Number.NaN }, UsageError],
  [{ cases: ['naks'] }, UsageError],
  [{ durationMs: 1000 }, UsageError],
  [{ ricochet: true, hosts: 8 }, UsageError],
  [{ ricochet: true, cases: ['naks', 'nope'] }, UsageError],
  [{ ricochet: true, durationMs: 31_000 }, UsageError],
  [{ where: 'role =' }, SqlError],
])('refuses %o before any work', async (options, kind) => {
  const stderr = capture(process.stderr);
  await expect(runSimulate({ json: true, ...options })).rejects.toThrow(kind);
  expect(stderr()).toBe('');
});
