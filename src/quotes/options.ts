import { checkOptions } from '../agent/calls.js';
import { UsageError } from '../base/errors.js';
import type { Clock } from '../base/world.js';
import { SystemClock } from '../node/clock.js';

const MIN_RATE = 0.001;

export interface QuoteEncoderOptions {
  /** Updates a second for each layer of the stream, from the base up. With Infinity for the last, none is dropped. */
  readonly rates: readonly number[];
  /** `global`, unless given, keeps all updates in order. `key` keeps those of each key in order, and waits less. */
  readonly order?: 'global' | 'key' | undefined;
  /** Keys whose every update goes to the given layer, on top of that layer's rate. */
  readonly pin?: Readonly<Record<string, number>> | ReadonlyMap<string, number> | undefined;
  /** Told when the stream turns busy, and when the encoder stops for good. A process warning unless given. */
  readonly onError?: ((error: Error) => void) | undefined;
  /** The system's unless given. */
  readonly clock?: Pick<Clock, 'now' | 'after'> | undefined;
}

export interface Settings {
  readonly rates: readonly number[];
  readonly order: 'global' | 'key';
  readonly pins: ReadonlyMap<string, number>;
  readonly onError: (error: Error) => void;
  readonly clock: Pick<Clock, 'now' | 'after'>;
}

export function parseOptions(given: QuoteEncoderOptions, layers: number): Settings {
  checkOptions(given, ['rates', 'order', 'pin', 'onError', 'clock']);
  const { rates, order = 'global', pin = {}, onError = warn, clock = new SystemClock() } = given;
  checkRates(rates, layers);
  if (order !== 'global' && order !== 'key') throw new UsageError('the "order" of a quote encoder is global or key');
  if (typeof onError !== 'function') throw new UsageError('"onError" is a function');
  return { rates, order, pins: parsePins(pin, layers), onError, clock };
}

function warn(error: Error): void {
  process.emitWarning(error);
}

function checkRates(rates: readonly number[], layers: number): void {
  if (!Array.isArray(rates) || rates.length !== layers) {
    throw new UsageError(`"rates" is a list with one rate for each layer of the stream, which has ${layers}`);
  }
  for (const [layer, rate] of rates.entries()) {
    if (typeof rate !== 'number' || !(rate >= MIN_RATE)) {
      throw new UsageError(`the rate of layer ${layer} has to be a number of updates a second, at least ${MIN_RATE}`);
    }
    if (rate === Infinity && layer < layers - 1) {
      throw new UsageError('only the last rate can be Infinity: nothing would reach the layers above it');
    }
  }
}

function parsePins(pin: NonNullable<QuoteEncoderOptions['pin']>, layers: number): Map<string, number> {
  const isTable = typeof pin === 'object' && pin !== null && !(Symbol.iterator in pin);
  if (!isTable && !(pin instanceof Map)) throw new UsageError('"pin" gives a layer for each key, as in { ACME: 0 }');
  const pins = new Map<string, number>(pin instanceof Map ? pin : Object.entries(pin));
  for (const [key, layer] of pins) {
    if (typeof key !== 'string') throw new UsageError('the keys of "pin" are text');
    if (!Number.isInteger(layer) || layer < 0 || layer >= layers) {
      throw new UsageError(`${JSON.stringify(key)} has to be pinned to a layer from 0 to ${layers - 1}`);
    }
  }
  return pins;
}
