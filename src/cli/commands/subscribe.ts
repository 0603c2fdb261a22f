import { once } from 'node:events';
import { setTimeout as delay } from 'node:timers/promises';
import type { Freshness, Message, Notice, Order, Subscription } from '../../agent/api.js';
import type { Beginning } from '../../api/beginning.js';
import { messageLine } from '../../api/json.js';
import { ClosedError } from '../../base/errors.js';
import { checkPattern } from '../../cast/topic.js';
import { EXIT } from '../exit-codes.js';
import { beforeEnding, escapeControls, inform, plural, stdout, warn } from '../output.js';
import { OutputBatch } from '../output-batch.js';
import { topicWarning } from '../topic-warnings.js';
import { type AgentFlags, warnUnsettled, withAgent } from '../with-agent.js';

const NEWLINE = Buffer.from('\n');

interface SubscribeFlags extends AgentFlags {
  readonly topics: string[];
  readonly match?: string;
  readonly xpath?: string;
  readonly order?: Order;
  readonly durable?: string;
  readonly from?: Beginning;
  readonly freshness?: number;
  readonly count?: number;
}

export function runSubscribe(flags: SubscribeFlags): Promise<number> {
  for (const topic of flags.topics) checkPattern(topic);
  for (const warning of flags.topics.flatMap((topic) => topicWarning(topic) ?? [])) warn(warning);
  const topics = flags.topics.length > 0 ? flags.topics : undefined;
  const format = flags.json ? asJson : process.stdout.isTTY ? forPeople : bare;
  let subscription: Subscription;
  const output = new OutputBatch((id) => subscription.ack(id));
  const onNotice = (notice: Notice): Promise<void> => {
    if (flags.json) output.add(jsonLine(notice));
    const written = output.flush();
    if (!flags.json) warn(describeNotice(notice));
    return written;
  };
  const onFreshness = (streams: Freshness[]): void => {
    if (flags.json) output.add(jsonLine({ type: 'freshness', streams }));
    else inform(streams.map(describeFreshness).join('\n') || 'freshness: no stream is open');
  };
  return withAgent(flags, async (agent, call) => {
    const { match, xpath, order, durable, from } = flags;
    const manualAck = durable !== undefined;
    subscription = await agent.subscribe(topics, { ...call, match, xpath, order, durable, from, manualAck, onNotice });
    if (manualAck) beforeEnding(() => subscription.close());
    if (match !== undefined) {
      const { matchWarnings } = await import('../match-warnings.js');
      for (const warning of matchWarnings(match)) warn(warning);
    }
    const readsLog = durable !== undefined || from !== undefined;
    warnUnsettled(subscription, readsLog ? 'any log that is kept only there will be read once it answers' : undefined);
    inform('subscribed');
    if (flags.freshness !== undefined) void watchFreshness(subscription, flags.freshness, onFreshness);
    let printed = 0;
    for await (const message of subscription) {
      output.add(format(message), manualAck && message.delivery === 'logged' ? message.id : undefined);
      if (++printed === flags.count) return await output.flush().then(() => EXIT.done);
      if (stdout.writableNeedDrain) await once(stdout, 'drain');
    }
    throw new ClosedError(`the agent ${agent.path} has stopped`);
  });
}

/** Lasts as long as the process. If the agent is lost, the subscription says so. */
async function watchFreshness(
  subscription: Subscription,
  everyMs: number,
  tell: (streams: Freshness[]) => void,
): Promise<void> {
  for (;;) {
    await delay(everyMs, undefined, { ref: false });
    if (!stdout.writableNeedDrain) await subscription.freshness().then(tell, () => {});
  }
}

function describeFreshness({ from, topic, age, silent, behind }: Freshness): string {
  const heard = age === null ? 'read from the log' : `heard ${(age / 1000).toFixed(1)}s ago`;
  return `freshness: ${from} on ${topic}: ${heard}, ${behind} behind${silent ? ', silent' : ''}`;
}

function jsonLine(line: object): Buffer {
  const json = JSON.stringify(line);
  return Buffer.from(`${process.stdout.isTTY ? escapeControls(json) : json}\n`);
}

function asJson(message: Message): Buffer {
  return jsonLine(messageLine(message));
}

function forPeople(message: Message): Buffer {
  const line = messageLine(message);
  const content = 'text' in line ? line.text.replace(/\r?\n$/, '') : `(base64) ${line.base64}`;
  return Buffer.from(`${escapeControls([line.from, line.topic ?? [], content].flat().join('  '))}\n`);
}

/** For another program: the bytes as they were sent. */
function bare({ data }: Message): Uint8Array {
  return data.at(-1) === NEWLINE[0] ? data : Buffer.concat([data, NEWLINE]);
}

function describeNotice(notice: Notice): string {
  const source = `${notice.from}${notice.topic === null ? '' : ` on ${notice.topic}`}`;
  if (notice.type === 'gap') return `missed ${plural(notice.count, 'message')} from ${source}`;
  if (notice.type === 'silent') return `${source} has gone silent without closing its stream`;
  const top = notice.intact.length - 1;
  return `now getting ${top === 0 ? 'only layer 0' : `layers 0 to ${top}`} from ${source}`;
}
