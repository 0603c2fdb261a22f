import { setTimeout as sleep } from 'node:timers/promises';

export { sleep };

/** Monotonic milliseconds, on a clock that all processes of this machine share. */
export function nowMs(): number {
  return Number(process.hrtime.bigint()) / 1e6;
}

export async function within<T>(limitMs: number, what: string, promise: Promise<T>): Promise<T> {
  let timer: NodeJS.Timeout | undefined;
  const late = new Promise<never>((_, reject) => {
    timer = setTimeout(() => reject(new Error(`${what} took more than ${limitMs / 1000} s`)), limitMs);
  });
  try {
    return await Promise.race([promise, late]);
  } finally {
    clearTimeout(timer);
  }
}

/** Tries again until `attempt` succeeds: for something that is still starting. */
export async function eventually<T>(what: string, attempt: () => Promise<T>, limitMs = 120_000): Promise<T> {
  const deadlineMs = nowMs() + limitMs;
  for (;;) {
    try {
      return await attempt();
    } catch (cause) {
      if (nowMs() > deadlineMs) throw new Error(`${what} took more than ${limitMs / 1000} s`, { cause });
      await sleep(50);
    }
  }
}

/** Does `work` for each item, one after the other. */
export async function inTurn<T, R>(items: Iterable<T>, work: (item: T) => Promise<R>): Promise<R[]> {
  const results: R[] = [];
  for (const item of items) results.push(await work(item));
  return results;
}

export function range(length: number): number[] {
  return Array.from({ length }, (_, index) => index);
}
