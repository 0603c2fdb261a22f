import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { chmodSync, mkdtempSync, readdirSync, renameSync, rmSync, symlinkSync } from 'node:fs';
import { connect, createServer } from 'node:net';
import { join, resolve } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { ConflictError, SelectCastError, StorageError } from '../base/errors.js';
import { causeOf, codeOf, makePrivateFolder, PRIVATE_FILE } from './files.js';
import { fitsSocket, SHORT_ROOT } from './socket-path.js';

// Node.js has no flock, and a process id in a file is wrong after a reboot or across containers. But a Unix socket
// answers for exactly as long as its process lives. Each contender puts a listening socket of its own into lock/ and
// only then looks for others, so of any two at least one sees the other. Whoever sees nobody holds the lock. Names are
// never used twice, so the socket of a dead process can be removed without a race.

const CLAIM_NAME = /^[0-9a-f]{12}$/;
const ROUNDS = 20;
const ANSWER_TIMEOUT_MS = 2000;

export interface FolderLock {
  release(): void;
}

interface Claim extends FolderLock {
  readonly name: string;
  /** Until now the socket told callers nothing; from now on, which process holds the lock. */
  hold(): void;
}

type Rival = 'dead' | 'contending' | { readonly holder: string };

/** Throws a ConflictError if an agent is running on `dir`, in this process or any other. */
export async function lockFolder(dir: string): Promise<FolderLock> {
  const folder = resolve(dir, 'lock');
  makePrivateFolder(folder);
  try {
    return await withShortPath(folder, (shortPath) => contend(dir, folder, shortPath));
  } catch (cause) {
    if (cause instanceof SelectCastError) throw cause;
    throw new StorageError(`cannot lock ${dir}: ${causeOf(cause)}`, { cause });
  }
}

async function contend(dir: string, folder: string, shortPath: string): Promise<FolderLock> {
  for (let round = 1; round <= ROUNDS; round++) {
    const claim = await stakeClaim(folder, shortPath);
    try {
      const others = readdirSync(folder).filter((name) => CLAIM_NAME.test(name) && name !== claim.name);
      const rivals = await Promise.all(others.map((name) => probe(join(shortPath, name))));
      for (const [index, rival] of rivals.entries()) {
        if (rival === 'dead') rmSync(join(folder, others[index] as string), { force: true });
        if (typeof rival === 'object') {
          throw new ConflictError(
            `${dir} is in use: an agent is already running on it (${rival.holder}); stop that one, or use another folder`,
          );
        }
      }
      if (!rivals.includes('contending')) {
        claim.hold();
        return claim;
      }
    } catch (error) {
      claim.release();
      throw error;
    }
    claim.release();
    await sleep(Math.random() * 20 * round);
  }
  throw new ConflictError(`${dir} is in use: other agents keep starting on it`);
}

async function stakeClaim(folder: string, shortPath: string): Promise<Claim> {
  const name = randomBytes(6).toString('hex');
  let answer = '';
  const server = createServer((socket) => socket.on('error', () => {}).end(answer, () => socket.destroy()));
  // A socket refuses callers between bind and listen, and would pass for dead, so it gets its name only afterwards.
  const draft = join(shortPath, `${name}.new`);
  await once(server.listen({ path: draft, exclusive: true }), 'listening');
  server.on('error', () => {}).unref();
  try {
    chmodSync(draft, PRIVATE_FILE);
    renameSync(draft, join(folder, name));
  } catch (error) {
    server.close();
    throw error;
  }
  return {
    name,
    hold() {
      answer = String(process.pid);
    },
    release() {
      server.close();
      rmSync(join(folder, name), { force: true });
    },
  };
}

function probe(path: string): Promise<Rival> {
  return new Promise((resolve, reject) => {
    const socket = connect(path);
    const settle = (rival: Rival): void => {
      socket.destroy();
      resolve(rival);
    };
    socket.setTimeout(ANSWER_TIMEOUT_MS, () => settle({ holder: 'it does not answer, so it may be paused' }));
    socket.on('data', (pid) => settle({ holder: `process ${Number.parseInt(pid.toString(), 10)}` }));
    socket.on('end', () => settle('contending'));
    socket.on('error', (error) => {
      const code = codeOf(error);
      if (code === 'ECONNREFUSED' || code === 'ENOENT' || code === 'ENOTSOCK') settle('dead');
      else if (code === 'ECONNRESET' || code === 'EAGAIN') settle('contending');
      else reject(error);
    });
  });
}

/** The sockets stay in the folder however long its path is, so that processes with different /tmp still meet. */
async function withShortPath<T>(folder: string, work: (shortPath: string) => Promise<T>): Promise<T> {
  if (fitsSocket(join(folder, '0123456789ab.new'))) return work(folder);
  const scratch = mkdtempSync(join(SHORT_ROOT, 'selectcast-lock-'));
  try {
    symlinkSync(folder, join(scratch, 'lock'));
    return await work(join(scratch, 'lock'));
  } finally {
    rmSync(scratch, { recursive: true, force: true });
  }
}
