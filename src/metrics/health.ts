import type { Status } from '../agent/api.js';

/** Why the agent is not healthy. Other hosts' failures do not count, or one outage would have every agent restarted. */
export function complaintsOf({ stranded, rejected, certificate }: Status): string[] {
  return [
    ...(rejected ? ['the fleet turns this agent away: "selectcast status" says why'] : []),
    ...(stranded && !rejected ? ['no join address has answered yet'] : []),
    ...(certificate.days_left < 0 ? [`the certificate expired at ${certificate.expires_at}`] : []),
  ];
}
