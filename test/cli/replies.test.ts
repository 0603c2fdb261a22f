import fc from 'fast-check';
import { expect, test } from 'vitest';
import { compactHosts } from '../../src/cli/ask/host-list.js';
import { describeReplies } from '../../src/cli/ask/replies.js';
import { expandPattern } from '../../src/node/host-pattern.js';

test('hosts that count up become a range', () => {
  const paths = ['/a/web10', '/a/web9', '/a/db', '/a/web8', '/a/web12', '/b/n09', '/b/n10', '/c/web13'];
  expect(compactHosts(paths)).toBe('/a/db /a/web{8..10} /a/web12 /b/n{09..10} /c/web13');
});

test('a compact list, read as a zones file would, gives back the same hosts', () => {
  const path = fc
    .tuple(fc.constantFrom('/a/web', '/a/', '/b1/web'), fc.nat(12), fc.nat(3))
    .map(([stem, number, width]) => stem + String(number).padStart(width, '0'));
  fc.assert(
    fc.property(fc.uniqueArray(path, { minLength: 1, maxLength: 60, size: 'max' }), (paths) => {
      const expanded = compactHosts(paths)
        .split(' ')
        .flatMap((pattern) => expandPattern(pattern, 1000));
      expect(expanded.sort()).toEqual(paths.toSorted());
    }),
    { seed: 1 },
  );
});

const reply = (path, fields) => ({ path, ok: true, code: 0, stdout: '', stderr: '', ...fields });

test('a job that has not ended is not called failed', () => {
  expect(describeReplies([reply('/a', { ok: false, code: null, error: 'running' })])).toBe(
    '✗ 1 host still running: /a',
  );
});

test('identical results are shown once, the largest group first', () => {
  expect(
    describeReplies([
      reply('/a1', { ok: false, code: 2, stdout: '1.4\n', stderr: 'no\nway\n' }),
      reply('/a2', { stdout: '1.4\n' }),
      reply('/a3', { stdout: '1.4\n' }),
      reply('/b', { ok: false, code: null, error: 'denied' }),
      reply('/c', { stdout: '1.4\n', truncated: true }),
    ]).split('\n'),
  ).toEqual([
    '✓ 2 hosts: /a{2..3}',
    '    1.4',
    '',
    '✓ 1 host: /c',
    '    1.4',
    expect.stringContaining('the output was cut'),
    '',
    '✗ 1 host failed (exit code 2): /a1',
    '    1.4',
    '    stderr: no',
    '    stderr: way',
    '',
    '✗ 1 host failed (denied): /b',
  ]);
});

test('bytes that only look alike are not grouped', () => {
  const replies = ['/w==', '/g=='].map((stdout_base64, n) => reply(`/h${n}`, { stdout: '\ufffd', stdout_base64 }));
  expect(describeReplies(replies).match(/^✓ 1 host/gm)).toHaveLength(2);
});

test("a host's output can neither steer the terminal nor pass for a heading", () => {
  expect(describeReplies([reply('/a', { stdout: '\x1b[2J\ta\rb\n✓ 9 hosts: /x' })])).toBe(
    '✓ 1 host: /a\n    \\u001b[2J\ta\\rb\n    ✓ 9 hosts: /x',
  );
});
