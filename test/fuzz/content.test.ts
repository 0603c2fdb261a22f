import { pack } from 'msgpackr';
import { expect, test } from 'vitest';
import { LimitError, SelectCastError } from '../../src/base/errors.js';
import { seededRandom } from '../../src/sim/random.js';
import { Content, compileContentFilter, compileInterest, HostInterest } from '../../src/sql/content/index.js';
import { simplify } from '../../src/sql/content/simplify.js';
import { seeds } from '../support/fleets.js';
import { capEachTest } from './cap.js';
import { anyOf, mutateBytes, mutateValue } from './mutate.js';

capEachTest();

const XML = `<?xml version="1.0"?><!-- c --><!DOCTYPE r SYSTEM "r.dtd"><r xmlns:x="urn:x">
  <a k="1" x:k='>'>1<![CDATA[0]]></a><a k="2"><b>2</b><b>&#51;</b></a><x:b>é&amp;</x:b><?p i?><c/></r>`;
const MARKUP = `< > </ /> <a> </a> <!-- --> <![CDATA[ ]]> <? ?> <!DOCTYPE [ " ' & &#0; &#x110000; xmlns="" \0`.split(
  ' ',
);
const RECORD = { n: 5, s: 'linux', ok: true, list: ['x', null, 7], a: { b: [{ c: 1.5 }], 'odd.key': '' } };
const XPATHS = [
  "/r / a [ @k = ( 1 , 2 ) ] [ last( ) ] // b > 2 and not( // c / text() = 'x' )",
  "count( // a | // b ) mod 2 = 1 or starts-with( string( /r / * [ 1 ] ) , '1' )",
  "if ( // a [ b = .. / a / @k ] ) then sum( // a / b ) div 2 else - 1 || 'x'",
  "( // b , /r / a ) [ position( ) < 3 ] / ancestor::* / Q{urn:x}b != translate( 'é' , 'a' , 'b' )",
  '// b / following-sibling::node() [ substring( . , 1 , 2 ) eq concat( 3 , name( .. ) ) ]',
];
const MATCHES = [
  "n > 1 AND s LIKE 'l%' AND NOT ( a . b [ 0 ] . c BETWEEN 2 AND 3 )",
  `TOPIC() = 'a.b' AND ( 'x' = ANY( list ) OR a . "odd.key" <> '' ) AND ok`,
  "n NOT IN ( 1 , 2 ) AND s >= 'a' OR list [ 1 ] IS NOT NULL OR XPATH( '//a[@k=2]' )",
  "NOT ( n <= 0 OR s IN ( 'a' , '' ) OR XPATH( '/r/d' ) ) OR COALESCE( none , CARDINALITY( list ) ) = 2",
];
const ODD_XPATH = `() 1e308 1e-320 99999999999999999999 0 '' '😀' "'" $x ! ? # (: :) Q{} *:a x:a @* idiv to map{} [] => \0 \ud800`;
const ODD_SQL = `NULL TRUE -0 0.5 1e308 9007199254740993 '%' '\\' '😀' '\uffff' __proto__ "" "a""b" ARRAY[] \0 \ud800`;

const wordsOf = (texts, more) => [...texts, more].join(' ').split(' ');
const kindOf = (word) =>
  [/^[\w-]+\($/, /^([<>=!]+|AND|OR|and|or|eq|div|mod)$/, /^[\w'"@]/].findIndex((kind) => kind.test(word));

/** As a rule a word gives way to one of its kind, so that much of it still compiles. */
function mutateText(random, text, pool) {
  const words = text.split(' ');
  do {
    const at = Math.floor(random() * words.length);
    const alike = pool.filter((word) => kindOf(word) === kindOf(words[at]));
    if (random() < 0.6) words[at] = anyOf(random, alike);
    else words.splice(at, anyOf(random, [0, 1, 1, 3]), ...(random() < 0.7 ? [anyOf(random, pool)] : []));
  } while (random() < 0.3 && words.length > 0);
  return words.join(' ');
}

function damagedMessage(random) {
  const at = Math.floor(random() * XML.length);
  const markup = anyOf(random, MARKUP).repeat(anyOf(random, [1, 1, 1, 5000]));
  const [xml, record] = [XML.slice(0, at) + markup + XML.slice(at), mutateValue(random, RECORD)];
  const text = anyOf(random, [XML, xml, JSON.stringify(record)]);
  const bytes = anyOf(random, [Buffer.from(text), Buffer.from(`\ufeff${text}`, 'utf16le'), pack(record)]);
  return random() < 0.5 ? bytes : mutateBytes(random, bytes);
}

/** The filter, and what the routers on the way make of it. */
function subscribe(given) {
  const filter = compileContentFilter(given);
  const { text } = new HostInterest([{ patterns: ['a.>'], filter }]);
  return { given, filter, interests: [text, simplify([text, 'other = 1'])].map(compileInterest) };
}

/** Says whether it matches. No router may hold back a message that does. */
function deliver({ given, filter, interests }, bytes) {
  const content = new Content(bytes, 'a.b');
  const isMatch = filter.judge(content) === 'match';
  const isForwarded = interests.map((interest) => interest.mayWant(content)).every(Boolean);
  if (isMatch && !isForwarded) throw new Error(`${JSON.stringify(given)} loses ${bytes.toString('base64')}`);
  return isMatch;
}

const SOUND = [Buffer.from(XML), Buffer.from(JSON.stringify(RECORD)), pack(RECORD)];
const FILTERS = { xpath: [XPATHS, ODD_XPATH, 300], match: [MATCHES, ODD_SQL, 1000] };

test.each(Object.keys(FILTERS).flatMap((kind) => seeds(1).map((seed) => [kind, seed])))(
  'a damaged %s is refused with a reason, or routers forward what it matches (seed %i)',
  (kind, seed) => {
    const random = seededRandom(seed, kind);
    const [texts, odd, trials] = FILTERS[kind];
    for (const text of texts) subscribe({ [kind]: text });
    const pool = wordsOf(texts, odd);
    let matched = 0;
    for (let trial = 0; trial < trials; trial++) {
      const text = mutateText(random, anyOf(random, texts), pool);
      // A router gets text that no subscriber has checked.
      const unchecked = kind === 'xpath' ? `XPATH('${text.replaceAll("'", "''")}')` : text;
      let subscription = null;
      try {
        compileInterest(simplify([unchecked])).mayWant(new Content(anyOf(random, SOUND), null));
        subscription = subscribe({ [kind]: text });
      } catch (error) {
        if (!(error instanceof SelectCastError)) throw new Error(text, { cause: error });
      }
      if (subscription) matched += SOUND.filter((bytes) => deliver(subscription, bytes)).length;
    }
    expect(matched).toBeGreaterThan(trials / 20);
  },
);

test.each(seeds(1))('a damaged message is judged, and routers forward it if it matches (seed %i)', (seed) => {
  const random = seededRandom(seed, 'messages');
  const subscriptions = [...XPATHS.map((xpath) => ({ xpath })), ...MATCHES.map((match) => ({ match }))].map(subscribe);
  let matched = 0;
  for (let trial = 0; trial < 2000; trial++) {
    if (deliver(anyOf(random, subscriptions), damagedMessage(random))) matched++;
  }
  expect(matched).toBeGreaterThan(100);
});

const WRAPPERS = [
  '(X)',
  '(1, X)',
  '(a | X)',
  'X | b',
  'a[X]',
  'not(X)',
  '(a = X)',
  '(X)[1]',
  'r/(X)',
  '-(X)',
  '(1, 2)[X]',
  'if (a) then X else 1',
];

test.each(seeds(1))('XPath that is nested deeply is refused with a reason, or works (seed %i)', (seed) => {
  const random = seededRandom(seed, 'nesting');
  let accepted = 0;
  for (let trial = 0; trial < 60; trial++) {
    const wrappers = [anyOf(random, WRAPPERS), anyOf(random, WRAPPERS)];
    let xpath = 'r';
    for (let levels = random() * 60; levels > 0; levels--) xpath = anyOf(random, wrappers).replace('X', xpath);
    try {
      deliver(subscribe({ xpath }), SOUND[0]);
      accepted++;
    } catch (error) {
      if (!(error instanceof SelectCastError)) throw new Error(xpath, { cause: error });
    }
  }
  expect(accepted).toBeGreaterThan(10);
});

test('a union of forty names works, and lists that cannot be made flat are refused', () => {
  const names = Array.from({ length: 40 }, (_, n) => `a${n}`).join(' | ');
  expect([`${names} | r`, names].map((xpath) => deliver(subscribe({ xpath }), SOUND[0]))).toEqual([true, false]);
  expect(() => subscribe({ xpath: `${'(1, not('.repeat(30)}a${'))'.repeat(30)}` })).toThrow(LimitError);
});
