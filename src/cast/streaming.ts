// Joins the stream stages to the tree and to this host's subscribers.
import { Station, type StoreLimits } from '../transport/stream/station.js';
import type { Topology } from '../transport/stream/topology.js';
import { Confirmations } from './confirmations.js';
import type { CastContext } from './context.js';
import type { Logs } from './logs.js';
import { Reception } from './reception.js';
import { Publisher } from './source/publisher.js';
import type { Subscriptions } from './subscriptions.js';

export interface Streaming {
  readonly station: Station;
  readonly publisher: Publisher;
}

export function startStreaming(
  cast: CastContext,
  subscriptions: Subscriptions,
  logs: () => Logs,
  store: StoreLimits,
  maxHeldBytes: number,
): Streaming {
  const { directory, routing, counters } = cast;
  const { world, links, refusals, self, tenure } = directory.context;
  const reception: Reception = new Reception(cast, subscriptions, () => station, logs, maxHeldBytes);
  const topology: Topology = {
    self: self.path,
    get placing() {
      return tenure.isPlaced ? undefined : tenure.placed;
    },
    courseOf(batch, path) {
      const route = routing.toCover(path, batch);
      return (
        route && {
          hops: route.hops,
          filtered: route.filtered,
          absent: route.absent,
          handOver: (arrival) => reception.take(arrival, route),
        }
      );
    },
  };
  const station = new Station({ world, links, refusals, counters, topology }, store);
  return {
    station,
    publisher: new Publisher(cast, station, new Confirmations(cast, station, reception), subscriptions, logs),
  };
}
