import { mkdirSync, readdirSync, symlinkSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { lockFolder } from '../../src/node/folder-lock.js';
import { fitsSocket, socketPath } from '../../src/node/socket-path.js';
import { failure, modeOf, runScript, scratchFolder } from './scratch.js';

function longFolder() {
  const dir = join(scratchFolder(), 'é'.repeat(100), 'x'.repeat(200));
  mkdirSync(dir, { recursive: true });
  return dir;
}

/** A process that tries the lock when it is told to, says how it went, and lives until it is killed. */
async function contender(dir) {
  const script = runScript(`
    const { lockFolder } = await load('node/folder-lock');
    process.stdin.on('data', () => lockFolder(${JSON.stringify(dir)}).then(() => 'won', (e) => e.code).then(console.log));
    console.log('ready');`);
  await script.nextLine();
  return {
    ...script,
    tryLock() {
      script.child.stdin.write('go');
      return script.nextLine();
    },
  };
}

describe.each([
  ['a folder', scratchFolder],
  ['a folder with a very long path', longFolder],
])('%s', (_, makeFolder) => {
  test('is refused while it is held, and free once it is released', async () => {
    const dir = makeFolder();
    const lock = await lockFolder(dir);
    await expect(lockFolder(dir)).rejects.toThrow(failure('conflict', `already running on it .process ${process.pid}`));
    lock.release();
    (await lockFolder(dir)).release();
    expect(readdirSync(join(dir, 'lock'))).toEqual([]);
  });

  test('stays with a paused process, and is free after kill -9', async () => {
    const dir = makeFolder();
    const holder = await contender(dir);
    expect(await holder.tryLock()).toBe('won');
    holder.child.kill('SIGSTOP');
    await expect(lockFolder(dir)).rejects.toThrow(failure('conflict', /may be paused/));
    holder.child.kill('SIGKILL');
    await holder.exited;
    (await lockFolder(dir)).release();
    expect(readdirSync(join(dir, 'lock'))).toEqual([]);
  });

  test('goes to exactly one of several that ask at once', async () => {
    const dir = makeFolder();
    const results = await Promise.allSettled(Array.from({ length: 8 }, () => lockFolder(dir)));
    for (const { value } of results) value?.release();
    expect(results.map(({ reason }) => reason?.code ?? 'won').sort()).toEqual([...Array(7).fill('conflict'), 'won']);
  });
});

test('of processes that race for the folder of a dead one, exactly one wins', async () => {
  const dir = scratchFolder();
  let racers = await Promise.all(Array.from({ length: 5 }, () => contender(dir)));
  while (racers.length > 0) {
    const results = await Promise.all(racers.map((racer) => racer.tryLock()));
    expect(results.toSorted()).toEqual([...Array(racers.length - 1).fill('conflict'), 'won']);
    const winner = racers[results.indexOf('won')];
    winner.child.kill('SIGKILL');
    await winner.exited;
    racers = racers.filter((racer) => racer !== winner);
  }
});

describe("the API's socket", () => {
  test('is in the folder if it fits', () => {
    const dir = scratchFolder();
    expect(socketPath(dir)).toBe(join(dir, 'agent.sock'));
  });

  test('is otherwise in a private place, the same for every spelling of the folder', () => {
    const dir = longFolder();
    const alias = join(scratchFolder(), 'alias');
    symlinkSync(dir, alias);
    const socket = socketPath(dir);
    expect(fitsSocket(socket)).toBe(true);
    expect(modeOf(dirname(socket))).toBe(0o700);
    expect([socketPath(alias), socketPath(`${dir}/.`)]).toEqual([socket, socket]);
    expect(socketPath(longFolder())).not.toBe(socket);
  });
});
