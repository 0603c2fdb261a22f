import { UsageError } from '../../base/errors.js';
import { parsePath, ROOT } from '../../base/path.js';
import { HOUR_MS } from '../../base/time.js';
import { parseQueryName } from '../../directory/installer.js';
import { checkPattern } from '../topic.js';
import type { HandlerOptions } from './types.js';

const DEFAULT_TIMEOUT_MS = 30_000;
const MAX_TIMEOUT_MS = 24 * HOUR_MS;
const DEFAULT_CONCURRENCY = 4;
const MAX_CONCURRENCY = 1024;
const MAX_ALLOWED = 1024;

export const HANDLER_OPTIONS: readonly string[] = ['allow', 'timeout', 'concurrency', 'topic'];

export interface HandlerSettings {
  readonly allow: readonly string[];
  readonly timeoutMs: number;
  readonly concurrency: number;
  readonly topics: readonly string[];
}

export function parseHandlerName(name: string): string {
  return parseQueryName(name, 'a handler');
}

export function parseHandlerOptions(options: HandlerOptions): HandlerSettings {
  const { allow = ROOT, timeout = DEFAULT_TIMEOUT_MS, concurrency = DEFAULT_CONCURRENCY, topic = [] } = options;
  if (typeof timeout !== 'number' || !(timeout > 0 && timeout <= MAX_TIMEOUT_MS)) {
    throw new UsageError(`a handler's timeout is more than 0 and at most ${MAX_TIMEOUT_MS} milliseconds (24h)`);
  }
  if (!Number.isInteger(concurrency) || concurrency < 1 || concurrency > MAX_CONCURRENCY) {
    throw new UsageError(`a handler's concurrency is a whole number from 1 to ${MAX_CONCURRENCY}`);
  }
  const allowed = [allow].flat().map(parsePath);
  if (allowed.length > MAX_ALLOWED) throw new UsageError(`a handler allows at most ${MAX_ALLOWED} paths: name a zone`);
  const topics = [...new Set([topic].flat())];
  for (const pattern of topics) checkPattern(pattern);
  return { allow: allowed, timeoutMs: timeout, concurrency, topics };
}
