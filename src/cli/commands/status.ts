// Scripts call this in loops, so it makes its one request without loading the library's client.
import type { DatagramStatus, RelayStatus, Status } from '../../agent/api.js';
import { locate } from '../../api/locate.js';
import { EXIT } from '../exit-codes.js';
import { plural, printResult } from '../output.js';
import { formatAttributes, formatSize, formatTable } from '../table.js';
import type { AgentFlags } from '../with-agent.js';

export async function runStatus({ dir, timeout, json }: AgentFlags): Promise<number> {
  const status = await locate(dir, (client) => client.call<Status>('status', {}, { timeout }));
  printResult(json, status, () => describeStatus(status));
  return EXIT.done;
}

function describeStatus(status: Status): string {
  const { repair, link } = status.buffered;
  const { log, relay } = status;
  const failures = status.zones.flatMap(({ path, failed }) => (failed > 0 ? `${failed} in ${path}` : []));
  return formatTable([
    ['path', status.path],
    ['address', status.address || 'none (outbound-only)'],
    ['hosts', `${status.hosts}${status.stranded && !status.rejected ? ' (no join address has answered yet)' : ''}`],
    ...(failures.length > 0 ? [['failed', `${failures.join(', ')}; see "selectcast hosts --all"`]] : []),
    ...(status.rejected ? [['turned away', status.rejected]] : []),
    [
      'certificate',
      `expires ${status.certificate.expires_at.slice(0, 10)}, in ${plural(status.certificate.days_left, 'day')}`,
    ],
    ['links', `${status.links}${status.overloaded ? ' (overloaded: peers are slow to answer)' : ''}`],
    ['traffic', `${formatSize(status.bytes.sent)} sent, ${formatSize(status.bytes.received)} received`],
    ['gossip', formatAttributes(status.gossip)],
    ...(Object.values(relay).some((count) => count > 0) ? [['relay', describeRelay(relay)]] : []),
    ['messages', formatAttributes({ ...status.counters })],
    ['naks', String(status.naks)],
    ['buffered', `${formatSize(repair)} for repairs, ${formatSize(link)} in the longest queue of a link`],
    [
      'log',
      `${formatSize(log.bytes)} of ${plural(log.streams, 'stream')}; ${plural(log.requests, 'request')}, ${plural(log.multicasts, 'multicast')}`,
    ],
    ...(status.datagrams ? [['datagrams', describeDatagrams(status.datagrams)]] : []),
    ['refused', formatAttributes({ ...status.refused })],
  ]);
}

function describeRelay({ routes, tunnels, carried }: RelayStatus): string {
  return `${plural(routes, 'route')}, ${plural(tunnels, 'tunnel')} of its own, ${carried} carried for others`;
}

function describeDatagrams({ group, peers, sent, received, overflowed }: DatagramStatus): string {
  return [
    group === null ? 'no group' : `group ${group}`,
    `peers ${formatAttributes(peers)}`,
    `sent ${formatAttributes(sent)}`,
    `received ${formatAttributes({ ...received, overflowed })}`,
  ].join('; ');
}
