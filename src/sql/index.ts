export { type Aggregation, compileAggregation } from './aggregation.js';
export {
  Content,
  type ContentFilter,
  compileContentFilter,
  compileInterest,
  contentOf,
  HostInterest,
  type Interest,
  type Verdict,
} from './content/index.js';
export { compilePredicate, type Predicate, type Ranges } from './predicate.js';
export type { PartialState } from './slots.js';
export { coarsenSummary, decodeSummary, encodeSummary, mergeSummaries, type Summary, summarize } from './summary.js';
export type { Plain } from './values.js';
