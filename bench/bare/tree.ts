// The floor under a lone message's time on this machine: Node.js, TLS and one signature, with no protocol at all.
import { createAuthority } from 'selectcast';
import { Children } from '../children.js';
import { inTurn, range, sleep } from '../waiting.js';
import { startWorker, type WorkerOf } from '../workers.js';
import type { Jobs } from './worker.js';

const WORKER = new URL('worker.js', import.meta.url);

export type Volley = Record<'count' | 'gapMs', number>;

/**
 * Sends each volley down a tree of processes, and gives the time that each message of the last took to reach them all.
 * `widths` are the children of a zone at each level. As among agents, a zone's first host serves its own part itself,
 * and the sender's neighbours that pass nothing on check no signature.
 */
export function bareLatencies(widths: readonly number[], volleys: readonly Volley[]): Promise<number[]> {
  return Children.during(async (children) => {
    const { certificate: cert, key } = await (await createAuthority()).issue('/bare');
    const workers: WorkerOf<Jobs>[] = [];
    const startZone = async (depth: number, isNextToSender: boolean): Promise<number> => {
      const below = widths.flatMap((width, level) => (level < depth ? [] : range(width - 1).fill(level + 1)));
      const ports = await inTurn(below, (level) => startZone(level, depth === 0));
      const worker = startWorker<Jobs>(children, WORKER);
      workers.push(worker);
      return worker.do('open', { cert, key, ports, checks: !isNextToSender || ports.length > 0 });
    };
    await startZone(0, false);
    const sender = workers.pop() as WorkerOf<Jobs>;

    const timings = await inTurn(volleys, async (volley) => {
      const sent = await sender.do('send', volley);
      // Asking would take the cores from the last message.
      await sleep(volley.gapMs);
      const arrivals = await Promise.all(workers.map((worker) => worker.do('arrivals', volley.count)));
      return sent.map((sentMs, at) => Math.max(...arrivals.map((times) => times[at] as number)) - sentMs);
    });
    return timings.at(-1) ?? [];
  });
}
