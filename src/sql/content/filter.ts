import { BoundedMap } from '../../base/bounded-map.js';
import { SelectCastError, UsageError } from '../../base/errors.js';
import type { Value } from '../../base/value.js';
import { withinEffort } from '../effort.js';
import { compile } from '../evaluate.js';
import { parseCondition } from '../parse-expression.js';
import { LONE_SURROGATE } from '../values.js';
import type { Content } from './content.js';
import { type MessageCondition, parseMessageCondition, printReading, type Reading } from './dialect.js';
import { MAX_INTEREST_BYTES } from './fit.js';
import { allowanceFor, normalize } from './normalize.js';
import type { Terms } from './terms.js';
import { compileXPath } from './xpath.js';

/** A router that runs out of steps just forwards. The subscriber has to decide, so its allowance grows with the XML. */
const OWN_STEPS = 16 * 1024 * 1024;
const OWN_STEPS_PER_XML_BYTE = 384;

/** `undecided` if it would take more work than one message is allowed. */
export type Verdict = 'match' | 'no match' | 'undecided';

/** Which messages one subscription takes. */
export interface ContentFilter {
  /** Never throws. */
  judge(content: Content): Verdict;
  /** They hold for every message that it matches. */
  readonly terms: Terms;
}

/** Which messages someone in a zone may take. */
export interface Interest {
  mayWant(content: Content): boolean;
}

/** Exactly one is given. Throws a SqlError, a UsageError or a LimitError. */
export function compileContentFilter(given: { match?: string | undefined; xpath?: string | undefined }): ContentFilter {
  const { match, xpath } = given;
  if (xpath === undefined) {
    if (match === undefined) throw new UsageError('a content subscription needs match or xpath');
    return compileMatch(match);
  }
  if (match !== undefined) {
    throw new UsageError(`no message is both JSON and XML: give one filter, or match "… OR XPATH('…')"`);
  }
  if (typeof xpath !== 'string' || LONE_SURROGATE.test(xpath)) {
    throw new UsageError('xpath is text, such as "/flight[altitude < 300]"');
  }
  // First on its own, so that a mistake is reported as XPath and not as SQL.
  compileXPath(xpath);
  return compileMatch(printReading({ kind: 'xpath', xpath }));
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
    judge(content) {
      if (!isReadable(content)) return 'no match';
      const steps = OWN_STEPS + (readsXml && content.xml ? OWN_STEPS_PER_XML_BYTE * content.byteLength : 0);
      return withinEffort<Verdict>(() => (holds(content) ? 'match' : 'no match'), 'undecided', steps);
    },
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
