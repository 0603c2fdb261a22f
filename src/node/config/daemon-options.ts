// The settings that the `agent` command has, and the library has not.
import { UsageError } from '../../base/errors.js';
import { HOUR_MS } from '../../base/time.js';
import { parseListenAddress } from '../address.js';

export const LOG_FORMATS = ['auto', 'text', 'json'] as const;
/** From the least grave up. */
export const LOG_LEVELS = ['info', 'warn', 'error'] as const;

export interface LogChoices {
  logFormat?: (typeof LOG_FORMATS)[number];
  logLevel?: (typeof LOG_LEVELS)[number];
}

/** A setting's key in the file. */
export function keyOf(name: string): string {
  return name.replace(/[A-Z]/g, (capital) => `_${capital.toLowerCase()}`);
}

/** Without a port it would come to mean the agent's own. */
export function checkMetricsAddress(text: string): void {
  parseListenAddress(text);
  if (/^(\[.*\]|[^:]*):\d+$/.test(text.trim())) return;
  throw new UsageError(`metrics need HOST:PORT, such as 127.0.0.1:9654, not ${JSON.stringify(text)}`);
}

/** For the interval and the timeout of the attributes command. */
export function checkPeriod(ms: number, name: string): void {
  if (ms < 100 || ms > 24 * HOUR_MS) throw new UsageError(`${name} takes from 100ms to 24h`);
}
