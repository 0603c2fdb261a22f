// Jobs that need no agent.
import { ok, strictEqual } from 'node:assert';
import { internal } from '../children.js';
import { range } from '../waiting.js';
import type { Task } from './task.js';

const sql = await internal<typeof import('../../dist/sql/index.js')>('sql/index.js');
const { compileLiveQuery } = await internal<typeof import('../../dist/sql/query/index.js')>('sql/query/index.js');
const frames = await internal<typeof import('../../dist/wire/frames.js')>('wire/frames.js');
const { StoredFile } = await internal<typeof import('../../dist/wire/stored-file.js')>('wire/stored-file.js');
const { MemoryStorage } = await internal<typeof import('../../dist/node/memory-storage.js')>('node/memory-storage.js');
const replay = await internal<typeof import('../../dist/cast/replay-window.js')>('cast/replay-window.js');

const HOST = new Map<string, string | number>([
  ['role', 'last'],
  ['rack', -1],
]);
const ZONE_CHILDREN = 10;

export const PURE_TASKS: readonly Task[] = [
  predicate('Bytes of a predicate with OR', (at) => `(role = 'r${at}' AND rack > ${at}) OR `, '', "role = 'last'"),
  predicate('Bytes of a predicate with IN', (at) => `'role${at}', `, 'role IN (', "'last')"),
  {
    what: 'Rows of a sorted query',
    size: 1000,
    copies: 3,
    prepare: (size) => query('SELECT path, load ORDER BY load', size),
  },
  {
    what: 'Groups of a query',
    size: 1000,
    copies: 3,
    prepare: (size) => query('SELECT path, COUNT(*), AVG(load) GROUP BY path', size),
  },
  {
    what: 'Entries of a frame, decoded',
    size: 5000,
    copies: 10,
    prepare(size) {
      const body = range(size).map((at) => ({ path: `/zone/host${at}`, counter: at, signature: Buffer.alloc(32) }));
      const frame = { kind: frames.FrameKind.reply, sentAtMs: 0, acked: 0, id: 1, method: '', body };
      const bytes = Buffer.from(frames.encodeFrame(frame));
      return () => {
        const decoded = frames.decodeFrame(bytes);
        strictEqual((decoded.body as unknown[]).length, size);
        return decoded;
      };
    },
  },
  {
    what: 'Senders in the stored file "seen", read',
    size: 3000,
    copies: 3,
    prepare(size) {
      const [file, seen] = [
        new StoredFile(new MemoryStorage(), 'seen', replay.WINDOW_SNAPSHOT),
        new replay.ReplayWindow(),
      ];
      for (const at of range(size)) seen.add(`sender${at}`, 1, at);
      file.write(seen.snapshot(Number.POSITIVE_INFINITY));
      return () => {
        const read = new replay.ReplayWindow(file.read());
        strictEqual(read.check(`sender${size - 1}`, 1, size - 1), 'seen');
        return read;
      };
    },
  },
];

/** Parsed, and tested on a host and on a zone's summary. Only its last term holds, so none is skipped. */
function predicate(what: string, termOf: (at: number) => string, opening: string, ending: string): Task {
  return {
    what,
    size: 6000,
    copies: 10,
    prepare(size) {
      let text = opening;
      // Numbers of one length, so that ten times the bytes are ten times the terms.
      for (let at = 10_000; text.length < size; at++) text += termOf(at);
      text += ending;
      const summary = sql.summarize(HOST, new Set());
      return () => {
        const compiled = sql.compilePredicate(text);
        ok(compiled.matches(HOST) && compiled.mayMatch(summary));
        return compiled;
      };
    },
  };
}

/** As the fleet runs it, but for the network: each zone checks and merges its children's states. */
function query(text: string, hosts: number) {
  const rows = range(hosts).map(
    (at) =>
      new Map<string, string | number>([
        ['path', `/host${100_000 + at}`],
        ['load', (at * 7919) % 10_007],
      ]),
  );
  return () => {
    const compiled = compileLiveQuery(text);
    let states = rows.map((row) => compiled.lift(row) ?? null);
    while (states.length > 1) {
      const children = states.map((state) => compiled.decode(state) ?? null);
      states = range(Math.ceil(children.length / ZONE_CHILDREN)).map((zone) =>
        compiled.merge(children.slice(zone * ZONE_CHILDREN, (zone + 1) * ZONE_CHILDREN)),
      );
    }
    const result = compiled.finish(states[0] ?? null);
    strictEqual(result.rows.length, hosts);
    return result;
  };
}
