import { UsageError } from '../../base/errors.js';

export type DeliveryName = 'reliable' | 'ordered' | 'best-effort';

/** Which of the stream stages a delivery uses. */
export interface DeliveryTraits {
  /** Heartbeats, order, layers, and reports of what is missing. */
  readonly isSequenced: boolean;
  /** NAKs, and the store that answers them. */
  readonly repairs: boolean;
}

export const DEFAULT_DELIVERY: DeliveryName = 'reliable';

export const DELIVERIES: ReadonlyMap<string, DeliveryTraits> = new Map<DeliveryName, DeliveryTraits>([
  ['reliable', { isSequenced: true, repairs: true }],
  ['ordered', { isSequenced: true, repairs: false }],
  ['best-effort', { isSequenced: false, repairs: false }],
]);

export function parseDelivery(name: unknown = DEFAULT_DELIVERY): DeliveryName {
  if (DELIVERIES.has(name as string)) return name as DeliveryName;
  throw new UsageError(`${JSON.stringify(name)} is not a delivery; there is ${[...DELIVERIES.keys()].join(', ')}`);
}
