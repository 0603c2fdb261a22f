import { LimitError, UsageError } from '../base/errors.js';
import { LIMITS } from '../base/limits.js';

const WORD = /^[^\s\p{Cc}\p{Cs}*>]+$/u;

/** Throws unless messages can be published to `topic`. */
export function checkTopic(topic: string): void {
  const words = wordsOf(topic);
  if (words.includes('*') || words.includes('>')) {
    throw new UsageError(`${JSON.stringify(topic)} has a wildcard, which only a subscription may use`);
  }
  if (!words.every((word) => WORD.test(word))) throw notATopic(topic);
}

/** Throws unless `pattern` can be subscribed to. */
export function checkPattern(pattern: string): void {
  const words = wordsOf(pattern);
  if (words.every((word, at) => WORD.test(word) || word === '*' || (word === '>' && at === words.length - 1))) return;
  if (!/[*>]/.test(pattern)) throw notATopic(pattern);
  throw new UsageError(
    `${JSON.stringify(pattern)} is not a subscription: "*" stands for one whole word and a final ">" for the rest, as in alerts.*.full or alerts.>`,
  );
}

/** What a subscription enters in the Bloom filter: the topic itself, or the words before its first wildcard. */
export function filterEntryOf(pattern: string): string {
  const wildcard = pattern.search(/[*>]/);
  return wildcard < 0 ? pattern : `${pattern.slice(0, wildcard)}>`;
}

/** The entry of a content subscription. No topic has a space, so it never passes for that of a plain one. */
export function choosyEntry(entry: string): string {
  return `match ${entry}`;
}

/** Every entry that a subscription matching `topic` could have made. */
export function filterEntriesFor(topic: string): string[] {
  const entries = [topic, '>'];
  for (let dot = topic.indexOf('.'); dot >= 0; dot = topic.indexOf('.', dot + 1)) {
    entries.push(`${topic.slice(0, dot + 1)}>`);
  }
  return entries;
}

function wordsOf(topic: string): string[] {
  if (typeof topic !== 'string') throw new UsageError('a topic is text, such as "alerts.disk"');
  if (Buffer.byteLength(topic) > LIMITS.topicBytes) {
    throw new LimitError(`a topic takes at most ${LIMITS.topicBytes} bytes`);
  }
  return topic.split('.');
}

function notATopic(text: string): UsageError {
  return new UsageError(
    `${JSON.stringify(text)} is not a topic: a topic is words joined by dots, with no spaces, as in alerts.disk`,
  );
}
