import { TOPIC } from './dialect.js';
import type { ContentFilter } from './filter.js';
import { fitInterest, printInterest } from './fit.js';
import { type Ranges, satisfying, startingWith, union } from './ranges.js';
import { conjunction, constrain, NEVER, NO_TOPIC, subsumes, type Term, type Terms } from './terms.js';

/** Without patterns it takes the messages that have no topic. */
interface ContentSubscription {
  readonly patterns: readonly string[];
  readonly filter: ContentFilter;
}

/** A host's `interest`. It only grows, at a cost that its bounded size sets. To narrow it, make a new one. */
export class HostInterest {
  #fitted: Terms = NEVER;
  #added: Term[] = [];
  #text: string | undefined;

  constructor(subscriptions: Iterable<ContentSubscription> = []) {
    for (const subscription of subscriptions) this.add(subscription);
  }

  /** Returns false if the text, as it was last read, covers the subscription already. */
  add({ patterns, filter }: ContentSubscription): boolean {
    const onTopic = termFor(patterns);
    this.#text ??= printInterest(NEVER);
    const before = this.#added.length;
    for (const onContent of filter.terms) {
      const term = conjunction([...onTopic, ...onContent]);
      if (term && !this.#fitted.some((known) => subsumes(known, term))) this.#added.push(term);
    }
    return this.#added.length > before;
  }

  /** SQL of bounded size that is TRUE for every message that a subscription takes. Undefined without subscriptions. */
  get text(): string | undefined {
    if (this.#added.length > 0) {
      this.#fitted = fitInterest(this.#fitted.concat(this.#added));
      this.#added = [];
      this.#text = printInterest(this.#fitted);
    }
    return this.#text;
  }
}

function termFor(patterns: readonly string[]): Term {
  const [term] =
    patterns.length === 0
      ? constrain(NO_TOPIC, satisfying('=', true))
      : constrain(TOPIC, union(patterns.map(topicsMatching)));
  return term as Term;
}

/** A wildcard stands for all that starts with the words before it. Those end in a dot, so they have a range. */
function topicsMatching(pattern: string): Ranges {
  const wildcard = pattern.search(/[*>]/);
  return wildcard < 0 ? satisfying('=', pattern) : (startingWith(pattern.slice(0, wildcard)) as Ranges);
}
