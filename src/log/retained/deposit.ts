// A message that is too large for its record, as a logged stream of one message that no subscriber sees.
import { UnreachableError } from '../../base/errors.js';
import { type Deadline, within } from '../../base/time.js';
import type { SourceLog } from '../../cast/logs.js';
import { EVERYONE } from '../../cast/selector.js';
import { Emitter } from '../../cast/source/emitter.js';
import { parseStreamSettings } from '../../cast/source/settings.js';
import type { Deposit, RetainedRecord } from '../../directory/records.js';
import type { Member } from '../../identity/member.js';
import type { Batch } from '../../transport/batch.js';
import type { Peer } from '../../transport/links.js';
import type { LogService } from '../logs.js';
import { MAX_KEEPERS_ASKED } from '../reader.js';

/** Far above the ids that the publisher gives its streams. */
const FIRST_STREAM_ID = 2 ** 48;

/** Resolves when the batch's message is on its keepers' disks. */
export async function deposit(
  logs: LogService,
  { origin, header, messages }: Batch,
  deadline: Deadline,
): Promise<Deposit> {
  const { directory } = logs.context;
  const audience = { ...EVERYONE, topic: topicOf(origin) };
  const settings = parseStreamSettings({ delivery: 'logged' });
  const emitter: Emitter = new Emitter(directory, FIRST_STREAM_ID + header.serial, audience, settings, () => log.place);
  const log: SourceLog = logs.open(() => emitter.beat(0));
  try {
    const packet = emitter.data({ layer: 0, messages, count: 1, feed: undefined }, 0, 0);
    log.add(packet);
    const confirmed = log.confirmed().then(() => ({ stream: packet.stream, keepers: log.place.keepers }));
    const kept = await within(directory.context.world.clock, deadline.remainingMs, confirmed);
    if (kept) return kept;
    throw new UnreachableError(
      'two log servers have not taken the message in time, so it was neither retained nor sent',
    );
  } finally {
    log.stop();
  }
}

/** The message after its length, or undefined if no keeper gives it now. */
export async function withdraw(
  logs: LogService,
  { signer }: RetainedRecord,
  { stream, keepers: first }: Deposit,
  deadline: Deadline,
): Promise<Buffer | undefined> {
  const read = async (keepers: readonly Peer[]): Promise<Buffer | undefined> => {
    const batch = (await logs.reader.read({ stream, from: 0, to: 1, keepers, graceMs: null })).packets[0]?.batch;
    // A record must not pass off another member's message as its signer's.
    return batch?.origin.id === signer.id && batch.count === 1 ? batch.messages : undefined;
  };
  let messages = await read(first);
  const others = messages ? [] : [...(await logs.locator.locate([topicOf(signer)], deadline)).keepers];
  while (!messages && others.length > 0 && deadline.remainingMs > 0) {
    messages = await read(others.splice(0, MAX_KEEPERS_ASKED));
  }
  return messages;
}

/** The space hides it. One for each sender keeps the keepers' Bloom filters small. */
function topicOf(sender: Member): string {
  return `retained ${sender.id}`;
}
