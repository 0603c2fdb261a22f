import { shown, UsageError } from '../../base/errors.js';

export type DeliveryName = 'reliable' | 'ordered' | 'best-effort' | 'logged' | 'lateral';

/** Which of the stream stages a delivery uses. */
export interface DeliveryTraits {
  /** Heartbeats, order, layers, and reports of what is missing. */
  readonly isSequenced: boolean;
  /** Subscribers ask for what they lack. */
  readonly repairs: boolean;
  /** They ask the log, in place of the routers' NAK stores. */
  readonly isLogged?: boolean;
  /** Delivered as it comes, and by datagram on the last hop where that works. */
  readonly isLateral?: boolean;
}

export const DEFAULT_DELIVERY: DeliveryName = 'reliable';

export const DELIVERIES: ReadonlyMap<string, DeliveryTraits> = new Map<DeliveryName, DeliveryTraits>([
  ['reliable', { isSequenced: true, repairs: true }],
  ['ordered', { isSequenced: true, repairs: false }],
  ['best-effort', { isSequenced: false, repairs: false }],
  ['logged', { isSequenced: true, repairs: true, isLogged: true }],
  ['lateral', { isSequenced: true, repairs: true, isLateral: true }],
]);

export function parseDelivery(name: unknown = DEFAULT_DELIVERY): DeliveryName {
  if (DELIVERIES.has(name as string)) return name as DeliveryName;
  throw new UsageError(`${shown(name)} is not a delivery; there is ${[...DELIVERIES.keys()].join(', ')}`);
}
