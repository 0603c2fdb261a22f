import type { RetainedProgress, RetainedSend } from '../../agent/api.js';
import { ROOT } from '../../base/path.js';
import { EXIT } from '../exit-codes.js';
import { plural, printResult, warn } from '../output.js';
import { hostLines } from '../sending.js';
import { onOneLine } from '../sql-text.js';
import { formatSeconds, formatSize, formatTable, shorten } from '../table.js';
import { type AgentFlags, reportChange, withAgent, withDirectory } from '../with-agent.js';

export function runList(flags: AgentFlags): Promise<number> {
  return withDirectory(flags, async (agent, call) => {
    const sends = await agent.retained(call);
    const rows = sends.map((send) => [
      send.id,
      send.from,
      formatSeconds(send.expires_in / 1000),
      formatSize(send.bytes),
      shorten(describeTarget(send)),
    ]);
    printResult(flags.json, sends, () => formatTable([['ID', 'FROM', 'EXPIRES IN', 'SIZE', 'TARGET'], ...rows]));
  });
}

export function runShow(flags: AgentFlags & { id: string }): Promise<number> {
  return withAgent(flags, async (agent, call) => {
    const progress = await agent.showRetained(flags.id, call);
    if (!progress.complete) warn(`unreachable (may match, and did not answer): ${progress.unreachable.join(', ')}`);
    printResult(flags.json, progress, () => describeProgress(progress));
    return progress.complete ? EXIT.done : EXIT.partial;
  });
}

export function runCancel(flags: AgentFlags & { id: string }): Promise<number> {
  return withAgent(flags, async (agent, call) =>
    reportChange(flags, await agent.cancelRetained(flags.id, call), `cancelled ${flags.id}`),
  );
}

function describeTarget({ topic, zone, to, where, filter }: RetainedSend): string {
  const parts = { topic, zone: zone === ROOT ? null : zone, to: to?.join(' '), where, filter };
  const given = Object.entries(parts).flatMap(([name, value]) => (value ? `${name} ${onOneLine(value)}` : []));
  return given.join('; ') || 'every host';
}

function describeProgress(progress: RetainedProgress): string {
  const facts = formatTable([
    ['id', progress.id],
    ['from', progress.from],
    ['target', describeTarget(progress)],
    ['size', formatSize(progress.bytes)],
    ['expires in', formatSeconds(progress.expires_in / 1000)],
    ['delivered to', plural(progress.delivered, 'host')],
  ]);
  return [facts, ...hostLines(progress)].join('\n');
}
