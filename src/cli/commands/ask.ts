import type { Answers, BatchStart, Receipt, Reply } from '../../agent/api.js';
import { ReplyBook } from '../../agent/reply-book.js';
import { parseHandlerName } from '../../cast/ask/handler-options.js';
import { compactHosts } from '../ask/host-list.js';
import { Progress } from '../ask/progress.js';
import { describeReplies } from '../ask/replies.js';
import { barsRolling, batchesOf, survey } from '../ask/survey.js';
import { EXIT } from '../exit-codes.js';
import { interruption } from '../interruption.js';
import { inform, plural, print, printJson, printResult, warn } from '../output.js';
import {
  describeReceipt,
  exitCodeOfReceipt,
  readPipedMessage,
  type TargetFlags,
  targetOf,
  warnOfReceipt,
} from '../sending.js';
import { isAgentLost, withAgent } from '../with-agent.js';

interface AskFlags extends TargetFlags {
  readonly handler: string;
  readonly payload?: string;
  readonly batch?: number | string;
}

export function runAsk(flags: AskFlags): Promise<number> {
  const handler = parseHandlerName(flags.handler);
  return withAgent(flags, async (agent, call) => {
    const findHosts = (): Promise<Receipt> => survey(agent, { ...call, ...targetOf(flags) });
    if (flags.dryRun) return reportDryRun(flags, await findHosts());
    const payload = flags.payload ?? (await readPipedMessage());
    if (flags.strict && flags.batch !== undefined) {
      const found = await findHosts();
      if (barsRolling(found, true)) return reportAnswers(flags, withNobodyAsked(found), false);
    }
    const signal = interruption(['SIGINT', 'SIGTERM']);
    const target = { ...call, ...targetOf(flags), signal };
    const progress = new Progress();
    const book = new ReplyBook();
    const onReply = (reply: Reply): void => {
      book.add(reply);
      progress.replied(reply);
    };
    const onBatch = (batch: BatchStart): void => progress.began(batch);
    const asking = agent.ask(handler, payload, { ...target, batch: flags.batch, onReply, onBatch });
    if (progress.isLive) {
      // Only for the total. Whatever is wrong with the target, the ask itself will say.
      findHosts().then(
        ({ delivered }) => progress.expect(delivered),
        () => {},
      );
    }
    try {
      const answers = await asking.finally(() => progress.end());
      return reportAnswers(flags, answers, flags.batch === undefined || progress.hasBegun);
    } catch (error) {
      // Handlers may have run, so the operator has to learn which, even if it is the agent that has gone.
      if (signal.aborted || progress.hasBegun || isAgentLost(error)) reportCutShort(flags, book.replies, progress);
      if (signal.aborted) return EXIT.partial;
      throw error;
    }
  });
}

function reportDryRun({ json, strict, batch }: AskFlags, found: Receipt): number {
  const batches = batch === undefined ? undefined : batchesOf(found.hosts, batch);
  const lines = (batches ?? []).map((hosts, i, all) => `batch ${i + 1} of ${all.length}: ${compactHosts(hosts)}`);
  printResult(json, { ...found, batches }, () => [describeReceipt(found, true), ...lines].join('\n'));
  warnOfReceipt(found);
  if (batches && barsRolling(found, strict)) warn('while a host is missing, no batch would be asked');
  return exitCodeOfReceipt(found, strict);
}

function withNobodyAsked(found: Receipt): Answers {
  const warnings = [...found.warnings, 'with --strict, no batch is asked while a host is absent or unreachable'];
  return { ...found, delivered: 0, hosts: [], warnings, replies: [], failed: 0, not_asked: found.hosts };
}

function reportAnswers({ json, strict }: AskFlags, answers: Answers, hasAsked: boolean): number {
  const { replies, delivered, failed, not_asked } = answers;
  if (json) printJson(answers);
  else if (replies.length > 0) print(describeReplies(replies));
  warnOfReceipt(answers, hasAsked ? 'run the handler' : undefined);
  const why = hasAsked && (failed > 0 || !answers.complete) ? ', because a batch failed' : '';
  if (not_asked.length > 0) warn(`not asked${why}: ${compactHosts(not_asked)}`);
  const exitCode = failed > 0 || not_asked.length > 0 ? EXIT.partial : exitCodeOfReceipt(answers, strict);
  if (exitCode === EXIT.noMatch) inform('no live host matched');
  else if (!json) inform(`${plural(delivered, 'host')} replied: ${delivered - failed} ok, ${failed} failed`);
  return exitCode;
}

function reportCutShort({ json }: AskFlags, replies: Reply[], { batch, awaited, answered, failed }: Progress): void {
  if (json) printJson({ interrupted: true, complete: false, replies, failed, unanswered: [...awaited] });
  else if (replies.length > 0) print(describeReplies(replies));
  const when = batch ? ` in batch ${batch.number} of ${batch.of}` : '';
  warn(`interrupted${when}; ${plural(answered, 'host')} had replied: ${answered - failed} ok, ${failed} failed`);
  if (!batch) warn('other hosts that match may still be running the handler');
  if (awaited.size > 0) warn(`asked, and may still be running the handler: ${compactHosts([...awaited])}`);
  if (batch && batch.number < batch.of) warn('no further batch is asked');
}
