// What an agent knows of itself, as metrics.
import type { DatagramStatus, Status, ZoneTable } from '../agent/api.js';
import type { Family, Sample } from './exposition.js';
import { complaintsOf } from './health.js';

type Samples = number | readonly Sample[];

export function familiesOf(status: Status, zones: readonly ZoneTable[]): Family[] {
  return [
    ...directoryFamilies(status, zones),
    ...linkFamilies(status),
    ...messageFamilies(status),
    ...(status.datagrams ? datagramFamilies(status.datagrams) : []),
  ];
}

function directoryFamilies(status: Status, tables: readonly ZoneTable[]): Family[] {
  const { path, address, certificate, gossip, zones } = status;
  const children = zones.flatMap(({ path: zone, alive, failed }) => by('state', { alive, failed }, { zone }));
  return [
    gauge('agent_info', 'Who this agent is.', [[1, { path, address, authority: certificate.authority }]]),
    gauge('healthy', 'Whether the health check passes.', Number(complaintsOf(status).length === 0)),
    // Prometheus wants base units, so the days left go as seconds.
    gauge(
      'certificate_expiry_timestamp_seconds',
      "When this agent's certificate expires.",
      Date.parse(certificate.expires_at) / 1000,
    ),
    gauge(
      'certificate_remaining_seconds',
      "How long this agent's certificate has left, by its own clock.",
      Math.round((Date.parse(certificate.expires_at) - Date.now()) / 1000),
    ),
    gauge('members', 'Live hosts in the fleet, as this agent knows it.', status.hosts),
    gauge('zone_children', 'Children of each zone that this host is in.', children),
    gauge('zone_aggregate', 'Numeric attributes of each zone that this host is in.', tables.flatMap(aggregatesOf)),
    counter('gossip_exchanges', 'Gossip exchanges that this agent has begun.', gossip.exchanges),
    counter('gossip_repairs', 'Gossip exchanges that found the tables to differ.', gossip.repairs),
    counter('gossip_unanswered', 'Gossip exchanges that the peer did not finish.', gossip.unanswered),
  ];
}

function linkFamilies({ links, overloaded, bytes, buffered, relay, refused }: Status): Family[] {
  return [
    gauge('links', 'Open links to other agents.', links),
    gauge(
      'overloaded',
      'Whether peers are so slow to answer that this agent waits longer for all.',
      Number(overloaded),
    ),
    counter('link_bytes', 'Bytes on all links, before TLS.', by('direction', bytes)),
    gauge('link_queue_max_bytes', 'Bytes in the longest queue of a link.', buffered.link),
    gauge('relay_routes', 'Hosts and zones in the routing table.', relay.routes),
    gauge('relay_tunnels', "This agent's links that go through others.", relay.tunnels),
    gauge('relay_carried', "Others' links that go through this agent.", relay.carried),
    counter('refusals', 'What this agent has turned away.', by('kind', { ...refused })),
  ];
}

function messageFamilies({ counters, naks, buffered, log }: Status): Family[] {
  const repaired = by('by', { nak: counters.repaired_nak, lateral: counters.repaired_lateral });
  return [
    counter('messages_received', 'Messages that have come from other agents.', counters.received),
    counter('messages_delivered', 'Messages that this host has accepted.', counters.delivered),
    counter('messages_forwarded', 'Messages passed on to other agents.', counters.forwarded),
    counter('messages_duplicate', 'Messages that had come before.', counters.duplicates),
    counter('messages_dropped', 'Messages that this agent has dropped.', counters.dropped),
    counter('messages_repaired', 'Lost messages that have been recovered.', repaired),
    counter('naks_received', 'Requests for repair from other agents.', naks),
    gauge('repair_buffer_bytes', 'Bytes kept to answer requests for repair.', buffered.repair),
    gauge('log_streams', "Logged streams on this agent's disk.", log.streams),
    gauge('log_bytes', "Bytes of logged streams on this agent's disk.", log.bytes),
    counter('log_requests', 'Requests to this agent as a log server.', log.requests),
    counter('log_multicasts', 'Logged packets that this agent has multicast again.', log.multicasts),
  ];
}

function datagramFamilies({ peers, sent, received, ignored, overflowed, xors }: DatagramStatus): Family[] {
  return [
    gauge('datagram_peers', "The zone's other hosts with datagrams on, by how they are reached.", by('via', peers)),
    counter('datagrams_sent', 'Datagrams sent.', by('kind', sent)),
    counter('datagrams_received', 'Pieces of messages, and repairs, that have come.', by('kind', received)),
    counter('datagrams_ignored', 'Multicast for other hosts, or under an unknown key.', ignored),
    counter('datagrams_overflowed', 'Datagrams dropped from the full receive buffer.', overflowed),
    counter('datagram_xors', 'XORs of two pieces, to make repairs.', xors),
  ];
}

/** Users choose the names, so these go in a label, where they cannot pass for another metric. */
function aggregatesOf({ path: zone, attributes }: ZoneTable): Sample[] {
  return Object.entries(attributes).flatMap(([attribute, value]): Sample[] =>
    typeof value === 'number' || typeof value === 'boolean' ? [[Number(value), { zone, attribute }]] : [],
  );
}

function by(label: string, values: Readonly<Record<string, number>>, shared: Sample[1] = {}): Sample[] {
  return Object.entries(values).map(([name, value]) => [value, { ...shared, [label]: name }]);
}

function gauge(name: string, help: string, samples: Samples): Family {
  return {
    name: `selectcast_${name}`,
    type: 'gauge',
    help,
    samples: typeof samples === 'number' ? [[samples]] : samples,
  };
}

function counter(name: string, help: string, samples: Samples): Family {
  return { ...gauge(`${name}_total`, help, samples), type: 'counter' };
}
