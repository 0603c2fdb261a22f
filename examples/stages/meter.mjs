// A traffic meter: the bytes and packets of streams that enter and leave an agent. See docs/stages.md.
//
//   const traffic = meter({ by: 'topic' });
//   await startAgent({ dir, stages: [traffic] });
//   traffic.read(); // { quotes: { inbound: { packets, bytes }, outbound: { packets, bytes } } }

const KEYS = new Map([
  ['peer', (peer) => peer],
  ['zone', (peer) => peer.slice(0, peer.lastIndexOf('/')) || '/'],
  ['topic', (_, packet) => packet.topic],
]);
/** Publishers choose the topics, so further ones share a row. */
const MAX_ROWS = 10_000;
const OTHERS = '(others)';

/** Counts `by` the peer, the peer's zone, or the topic. `onReport` gets the totals every `seconds` in which they changed. */
export function meter({ by = 'peer', seconds = 10, onReport, ...others } = {}) {
  const [unknown] = Object.keys(others);
  if (unknown) throw new TypeError(`the meter has no option "${unknown}"; it takes by, seconds, onReport`);
  const keyOf = KEYS.get(by);
  if (!keyOf) throw new TypeError(`"by" is peer, zone or topic, and not ${JSON.stringify(by)}`);
  if (!(Number.isFinite(seconds) && seconds > 0)) throw new TypeError('"seconds" is a number above 0');

  const rows = new Map();
  const read = () => structuredClone(Object.fromEntries(rows));
  let isReportDue = false;

  function rowOf(wanted) {
    const key = rows.has(wanted) || rows.size < MAX_ROWS ? wanted : OTHERS;
    if (!rows.has(key)) rows.set(key, { inbound: { packets: 0, bytes: 0 }, outbound: { packets: 0, bytes: 0 } });
    return rows.get(key);
  }

  function reportLater(clock) {
    isReportDue = true;
    clock.after(seconds * 1000, () => {
      isReportDue = false;
      onReport(read());
    });
  }

  function interceptor({ peer, clock }) {
    const counting = (direction) => (packet, next) => {
      const totals = rowOf(keyOf(peer, packet))[direction];
      totals.packets++;
      totals.bytes += packet.bytes;
      if (onReport && !isReportDue) reportLater(clock);
      return next();
    };
    return { inbound: counting('inbound'), outbound: counting('outbound') };
  }
  return Object.assign(interceptor, { read });
}

/** For a config file: the totals go to the agent's standard output, as lines of JSON. */
export default (options) =>
  meter({ ...options, onReport: (totals) => console.log(JSON.stringify({ type: 'traffic', totals })) });
