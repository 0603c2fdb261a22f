import { once } from 'node:events';
import type { Message, Notice } from '../../agent/api.js';
import { messageLine } from '../../api/json.js';
import { ClosedError } from '../../base/errors.js';
import { checkPattern } from '../../cast/topic.js';
import { EXIT } from '../exit-codes.js';
import { escapeControls, inform, plural, print, warn } from '../output.js';
import { type AgentFlags, warnUnsettled, withAgent } from '../with-agent.js';

const NEWLINE = Buffer.from('\n');

interface SubscribeFlags extends AgentFlags {
  readonly topics: string[];
  readonly match?: string;
  readonly xpath?: string;
  readonly count?: number;
}

export function runSubscribe(flags: SubscribeFlags): Promise<number> {
  for (const topic of flags.topics) checkPattern(topic);
  const topics = flags.topics.length > 0 ? flags.topics : undefined;
  const printMessage = flags.json ? printMessageAsJson : process.stdout.isTTY ? printForPeople : printBare;
  return withAgent(flags, async (agent, call) => {
    const onNotice = flags.json ? printJsonLine : warnOfGap;
    const subscription = await agent.subscribe(topics, { ...call, match: flags.match, xpath: flags.xpath, onNotice });
    if (flags.match !== undefined) {
      const { matchWarnings } = await import('../match-warnings.js');
      for (const warning of matchWarnings(flags.match)) warn(warning);
    }
    warnUnsettled(subscription);
    inform('subscribed');
    let printed = 0;
    for await (const message of subscription) {
      printMessage(message);
      if (++printed === flags.count) return EXIT.done;
      if (process.stdout.writableNeedDrain) await once(process.stdout, 'drain');
    }
    throw new ClosedError(`the agent ${agent.path} has stopped`);
  });
}

function printJsonLine(line: object): void {
  const json = JSON.stringify(line);
  print(process.stdout.isTTY ? escapeControls(json) : json);
}

function printMessageAsJson(message: Message): void {
  printJsonLine(messageLine(message));
}

function printForPeople(message: Message): void {
  const line = messageLine(message);
  const content = 'text' in line ? line.text.replace(/\r?\n$/, '') : `(base64) ${line.base64}`;
  print(escapeControls([line.from, line.topic ?? [], content].flat().join('  ')));
}

/** For another program: the bytes as they were sent. */
function printBare({ data }: Message): void {
  process.stdout.write(data.at(-1) === NEWLINE[0] ? data : Buffer.concat([data, NEWLINE]));
}

function warnOfGap({ from, topic, count }: Notice): void {
  warn(`missed ${plural(count, 'message')} from ${from}${topic === null ? '' : ` on ${topic}`}`);
}
