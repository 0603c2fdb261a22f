// What to write in place of what other dialects have.
import type { Cursor } from './cursor.js';

const DATES = "There are no dates. Compare ISO text, as in day >= '2026-03-01', and cut it with LEFT(day, 7).";
const TIME_WORDS = ['date', 'time', 'timestamp', 'timestamptz', 'interval'];
const ELEMENTS = "To look in a list, write 'gpu' = ANY(roles). For its text, write ARRAY_TO_STRING(roles, ',').";
const PATTERNS = "There are no regular expressions. Use LIKE, as in name LIKE 'web%', SPLIT_PART or REPLACE.";

const each = (names: string, advice: string): [string, string][] => names.split(' ').map((name) => [name, advice]);

const IN_A_LIST = "To look in a list, put the value first: 'gpu' = ANY(roles).";

export const FOREIGN_FUNCTIONS: ReadonlyMap<string, string> = new Map([
  ['any', IN_A_LIST],
  ['all', "Put the value first: 'gpu' <> ALL(roles)."],
  ['contains', `${IN_A_LIST} To look in text, use LIKE '%web%'.`],
  ['isnull', 'Use COALESCE, or x IS NULL.'],
  ['if', 'Use CASE WHEN ... THEN ... ELSE ... END.'],
  ['len', 'Use LENGTH.'],
  ['every', 'Use BOOL_AND.'],
  ['array_length', 'Use CARDINALITY(list).'],
  ['unnest', ELEMENTS],
  ['now', 'Hosts do not share a clock. Use uptime, in seconds.'],
  ['median', 'A report has PERCENTILE_CONT(0.5) WITHIN GROUP (ORDER BY x).'],
  ['pg_size_pretty', "Write ROUND(bytes / 2^30, 1) || ' GiB'."],
  ['to_char', 'For a number, write ROUND(x, 2)::TEXT. For a date in ISO text, LEFT(day, 7).'],
  ['concat_ws', "Write ARRAY_TO_STRING(ARRAY[a, b], '-')."],
  ['format', 'Join text with || or CONCAT.'],
  ['lpad', "Write RIGHT('000' || x, 3)."],
  ['rpad', "Write LEFT(x || '   ', 3)."],
  ...each('ifnull nvl', 'Use COALESCE.'),
  ...each('instr position', 'Use STRPOS(text, part).'),
  ...each('std stdev', 'A report has STDDEV.'),
  ...each('average mean', 'Use AVG.'),
  ...each('array_agg json_agg jsonb_agg', 'Use UNION(x) or FIRST(n, x). A report has ARRAY_AGG.'),
  ...each(
    'string_agg group_concat listagg',
    "Write ARRAY_TO_STRING(UNION(x), ', '), which sorts and drops repeats. A report has STRING_AGG.",
  ),
  ...each(
    'stddev stddev_samp stddev_pop variance var_samp var_pop percentile_cont percentile_disc',
    'Only "selectcast report" has it.',
  ),
  ...each(
    'row_number rank dense_rank ntile lag lead first_value last_value',
    'There are no window functions. For the best of each group, use GROUP BY with FIRST(1, x ORDER BY y).',
  ),
  ...each('rollup cube', 'For totals, add a SELECT without GROUP BY to a report with UNION ALL.'),
  ...each('regexp_replace regexp_match regexp_matches regexp_like regexp_substr', PATTERNS),
  ...each('date extract date_part date_trunc to_date to_timestamp age', DATES),
  ...each('topic xpath', 'It reads a message, so it belongs in the match of a subscription.'),
]);

/** For the token at which parsing has stopped, if PostgreSQL would have gone on. */
export function foreignSyntax(cursor: Cursor): string | undefined {
  const [before, token] = [cursor.peek(-1), cursor.peek()];
  const follows = (...texts: string[]): boolean => before !== token && texts.includes(before.text);
  if (follows('::', 'as') && TIME_WORDS.includes(token.text)) return DATES;
  if (follows(...TIME_WORDS) && typeof token.value === 'string') return DATES;
  if (follows('numeric', 'decimal') && cursor.sees('(')) return 'A type has no precision. Write ROUND(x, 2).';
  if (follows('varchar') && cursor.sees('(')) return 'A type has no length. Write LEFT(x, 10).';
  if (follows('-') && cursor.sees('>')) return 'A nested field is named with a dot: owner.team.';
  if (follows('both', 'leading', 'trailing') && token.kind === 'literal') return "Write TRIM(s, '/'), LTRIM or RTRIM.";
  if (follows('limit') && cursor.sees('all')) return 'For every row, leave out LIMIT.';
  if (cursor.sees('similar', 'to')) return PATTERNS;
  if (cursor.sees('(', 'values')) return "For constant rows, write (SELECT 'a' AS x UNION ALL SELECT 'b') AS t.";
  if (cursor.sees('unnest', '(')) return ELEMENTS;
  if (cursor.sees('[') && typeof cursor.peek(1).value === 'number' && !follows('=', '(', ',', 'in')) {
    return "A list has no subscripts. Write SPLIT_PART(ARRAY_TO_STRING(roles, ','), ',', 1).";
  }
  return undefined;
}
