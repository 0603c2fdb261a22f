import { expect, test } from 'vitest';
import { matchWarnings } from '../../src/cli/match-warnings.js';

test.each([
  ['sym = "IBM"', ["'IBM'"]],
  ['price > 1 AND NOT "IBM" = quote.sym', ["'IBM'"]],
  ['sym IN ("IBM", "HP")', ["'IBM'", "'HP'"]],
  ['sym LIKE "I%"', ["'I%'"]],
  ['"nyse" = ANY(venues)', ["'nyse'"]],
  ['TOPIC() = "quotes.ibm"', ["'quotes.ibm'"]],
  ["Topic = 'quotes.ibm' OR topic = 'a'", ['TOPIC()']],
  ["sym = 'IBM' AND bid < ask", []],
  [`"content-type" = 'json' AND "a" = "b"`, []],
  [`TOPIC() = 'a' AND "topic" = 'b' AND post.topic = 'c'`, []],
])('%s is advised to use %j', (match, advice) => {
  expect(matchWarnings(match)).toEqual(advice.map((fix) => expect.stringContaining(fix)));
});
