import { LimitError, shown, UsageError } from '../../base/errors.js';
import { LIMITS } from '../../base/limits.js';
import { parseQueryName } from '../../directory/installer.js';
import { type DeliveryName, parseDelivery } from '../../transport/stream/deliveries.js';
import { DEFAULT_REPAIR_MS, MAX_BEAT_MS, MAX_REPAIR_MS } from '../../transport/stream/place.js';
import type { HeartbeatSettings } from './heartbeat.js';
import type { StreamSettingsGiven, WriteOptions } from './types.js';

const MIN_TIMER_MS = 10;
const HEARTBEAT = { min: 250, max: 32_000, backoff: 2 };
/** Its many slow topics would otherwise send more heartbeats than messages, and its last hop shows losses by itself. */
const LATERAL_HEARTBEAT = { ...HEARTBEAT, min: 8000 };

export const STREAM_OPTIONS: readonly string[] = [
  'delivery',
  'layers',
  'paths',
  'pace',
  'compress',
  'feed',
  'repairTimeout',
  'heartbeat',
];

export interface StreamSettings {
  readonly delivery: DeliveryName;
  readonly layers: number;
  readonly paths: number;
  /** Null for a paced stream. */
  readonly repairMs: number | null;
  readonly compress: boolean;
  readonly feed: string | undefined;
  readonly heartbeat: HeartbeatSettings;
}

export function parseStreamSettings(given: StreamSettingsGiven): StreamSettings {
  const { layers = 1, pace = 'live', compress = false, repairTimeout = DEFAULT_REPAIR_MS } = given;
  const delivery = parseDelivery(given.delivery);
  if (typeof layers === 'number' && layers > LIMITS.layers)
    throw new LimitError(`a stream has at most ${LIMITS.layers} layers`);
  checkWhole('layers', layers, 1, LIMITS.layers);
  checkWhole('repairTimeout', repairTimeout, MIN_TIMER_MS, MAX_REPAIR_MS);
  if (typeof compress !== 'boolean') throw new UsageError('"compress" is true or false');
  if (pace !== 'live' && pace !== 'slowest')
    throw new UsageError(`${shown(pace)} is not a pace; there is live, slowest`);
  if (pace === 'slowest' && delivery !== 'reliable')
    throw new UsageError('the pace "slowest" needs the delivery "reliable"');
  const feed = given.feed === undefined ? undefined : parseQueryName(given.feed, 'a feed');
  if (feed !== undefined && (layers > 1 || delivery === 'best-effort')) {
    throw new UsageError('a feed has one layer, and the delivery "reliable" or "ordered"');
  }
  if ((delivery === 'logged' || delivery === 'lateral') && (layers > 1 || feed !== undefined))
    throw new UsageError(`a ${delivery} stream has one layer, and no feed`);
  const repairMs = pace === 'slowest' ? null : repairTimeout;
  return {
    delivery,
    layers,
    paths: parsePaths(given.paths),
    repairMs,
    compress,
    feed,
    heartbeat: parseHeartbeat(delivery === 'lateral' ? LATERAL_HEARTBEAT : HEARTBEAT, given.heartbeat),
  };
}

export function parsePaths(paths: number = 1): number {
  checkWhole('paths', paths, 1, LIMITS.paths);
  return paths;
}

/** Throws unless a stream with these settings, whose next serial is at least `leastSerial`, can take the options. */
export function checkWrite(
  { layer = 0, serial }: WriteOptions,
  { layers, feed }: Pick<StreamSettings, 'layers' | 'feed'>,
  leastSerial: number,
): void {
  if (!Number.isInteger(layer) || layer < 0 || layer >= layers) {
    throw new UsageError(
      `there is no layer ${shown(layer)}: this stream has ${layers > 1 ? `0 to ${layers - 1}` : 'only layer 0'}`,
    );
  }
  if (serial === undefined) return;
  if (feed === undefined) throw new UsageError('only a stream with a "feed" takes serials');
  checkWhole('serial', serial, leastSerial, 2 ** 52);
}

function parseHeartbeat(usual: typeof HEARTBEAT, given: StreamSettingsGiven['heartbeat'] = {}): HeartbeatSettings {
  if (typeof given !== 'object' || given === null || Object.keys(given).some((name) => !(name in HEARTBEAT))) {
    throw new UsageError('"heartbeat" is an object with any of: min, max, backoff');
  }
  const {
    min = Math.min(usual.min, given.max ?? usual.min),
    max = Math.max(usual.max, min),
    backoff = usual.backoff,
  } = given;
  checkWhole('heartbeat.min', min, MIN_TIMER_MS, MAX_BEAT_MS);
  checkWhole('heartbeat.max', max, min, MAX_BEAT_MS);
  if (typeof backoff !== 'number' || !(backoff >= 1 && backoff <= 100))
    throw new UsageError('"heartbeat.backoff" is a number from 1 to 100');
  return { minMs: min, maxMs: max, backoff, mayRest: false };
}

function checkWhole(name: string, value: number, least: number, most: number): void {
  if (Number.isInteger(value) && value >= least && value <= most) return;
  throw new UsageError(`"${name}" is a whole number from ${least} to ${most}, and not ${shown(value)}`);
}
