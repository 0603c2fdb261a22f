import { BoundedMap } from '../../base/bounded-map.js';
import { SelectCastError, UsageError } from '../../base/errors.js';
import type { Value } from '../../base/value.js';
import { withinEffort } from '../effort.js';
import { compile } from '../evaluate.js';
import { parseCondition } from '../parse-expression.js';
import { LONE_SURROGATE } from '../values.js';
import type { Content } from './content.js';
import { type MessageCondition, parseMessageCondition, printReading, type Reading, TOPIC } from './dialect.js';
import { fitInterest, MAX_INTEREST_BYTES } from './fit.js';
import { allowanceFor, normalize } from './normalize.js';
import { type Ranges, satisfying, startingWith, union } from './ranges.js';
import { both, constrain, type Term, type Terms } from './terms.js';
import { compileXPath } from './xpath.js';

/** Which messages one subscription takes. */
export interface ContentFilter {
  /** Never throws. */
  matches(content: Content): boolean;
  /** They hold for every message that it matches. */
  readonly terms: Terms;
}

/** Which messages someone in a zone may take. */
export interface Interest {
  mayWant(content: Content): boolean;
}

/** At least one is given; with both, both must hold. Throws a SqlError, a UsageError or a LimitError. */
export function compileContentFilter(given: { match?: string | undefined; xpath?: string | undefined }): ContentFilter {
  const { match, xpath } = given;
  if (xpath === undefined) {
    if (match === undefined) throw new UsageError('a content subscription needs match or xpath');
    return compileMatch(match);
  }
  if (typeof xpath !== 'string' || LONE_SURROGATE.test(xpath)) {
    throw new UsageError('xpath is text, such as "/flight[altitude < 300]"');
  }
  // First on its own, so that a mistake is reported as XPath and not as SQL.
  compileXPath(xpath);
  const onXml = compileMatch(printReading({ kind: 'xpath', xpath }));
  if (match === undefined) return onXml;
  const onFields = compileMatch(match);
  return {
    matches: (content) => onFields.matches(content) && onXml.matches(content),
    terms: onXml.terms.flatMap((term) => narrowed(onFields.terms, term)),
  };
}

function compileMatch(text: string): ContentFilter {
  const condition = parseMessageCondition(text, parseCondition);
  const holds = compileCondition(condition);
  const kinds = new Set([...condition.readings.values()].map(({ kind }) => kind));
  const readsXml = kinds.has('xpath');
  const readsFields = kinds.has('field') || !readsXml;
  const isReadable = (content: Content): boolean =>
    Boolean((readsFields && content.fields) || (readsXml && content.xml));
  return {
    matches: (content) => isReadable(content) && withinEffort(() => holds(content), false),
    terms: normalize(condition.expression, allowanceFor(text)),
  };
}

/** Call the result under `withinEffort`. */
function compileCondition({ expression, readings }: MessageCondition): (content: Content) => boolean {
  const readers = new Map([...readings].map(([name, reading]) => [name, readerOf(reading)]));
  const evaluate = compile(expression);
  return (content) => evaluate({ get: (name) => readers.get(name)?.(content) }) === true;
}

function readerOf(reading: Reading): (content: Content) => Value | undefined {
  if (reading.kind === 'topic') return ({ topic }) => topic ?? undefined;
  if (reading.kind === 'field') return ({ fields }) => fields?.get(reading.path);
  const holdsIn = compileXPath(reading.xpath);
  return ({ xml }) => (xml ? holdsIn(xml) : undefined);
}

/**
 * A host's `interest`: SQL of bounded size that is TRUE for every message that one of its subscriptions takes.
 * A subscription without patterns takes the messages that have no topic.
 */
export function interestOf(
  subscriptions: Iterable<{ readonly patterns: readonly string[]; readonly filter: ContentFilter }>,
): string {
  const onTopics = new Map<string, Term>();
  const terms: Term[] = [];
  for (const { patterns, filter } of subscriptions) {
    const key = patterns.join(' ');
    const onTopic = onTopics.get(key) ?? termFor(patterns);
    onTopics.set(key, onTopic);
    for (const term of narrowed(filter.terms, onTopic)) terms.push(term);
  }
  return fitInterest(terms);
}

function narrowed(terms: Terms, by: Term): Terms {
  return terms.map((term) => both(by, term)).filter((term) => term !== undefined);
}

function termFor(patterns: readonly string[]): Term {
  const [term] =
    patterns.length === 0
      ? constrain(`(${TOPIC} IS NULL)`, satisfying('=', true))
      : constrain(TOPIC, union(patterns.map(topicsMatching)));
  return term as Term;
}

/** A wildcard stands for all that starts with the words before it. Those end in a dot, so they have a range. */
function topicsMatching(pattern: string): Ranges {
  const wildcard = pattern.search(/[*>]/);
  return wildcard < 0 ? satisfying('=', pattern) : (startingWith(pattern.slice(0, wildcard)) as Ranges);
}

const EVERYTHING: Interest = { mayWant: () => true };

const interests = new BoundedMap<string, Interest>(256);

/** For text from the network. Whatever cannot be read or afforded wants every message, so this never throws. */
export function compileInterest(text: string): Interest {
  if (typeof text !== 'string' || Buffer.byteLength(text) > MAX_INTEREST_BYTES) return EVERYTHING;
  return interests.obtain(text, () => {
    try {
      const holds = compileCondition(parseMessageCondition(text));
      return { mayWant: (content) => withinEffort(() => holds(content), true) };
    } catch (error) {
      if (error instanceof SelectCastError) return EVERYTHING;
      throw error;
    }
  });
}
