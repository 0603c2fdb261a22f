import fontoxpath from 'fontoxpath';
import { pack } from 'msgpackr';
import { parseXmlDocument } from 'slimdom';
import { describe, expect, test, vi } from 'vitest';
import { LimitError, SqlError, UsageError } from '../../src/base/errors.js';
import { seededRandom } from '../../src/sim/random.js';
import { Content, compileContentFilter, compileInterest, compilePredicate } from '../../src/sql/index.js';
import { errorOf, row, summaryOf, times } from './helpers.js';

const content = (data, topic = null) => new Content(Buffer.from(data), topic);
const matches = (match, data, topic = null) => compileContentFilter({ match }).judge(content(data, topic)) === 'match';
const judge = (xpath, message) => compileContentFilter({ xpath }).judge(message);
const selects = (xpath, data) => judge(xpath, content(data)) === 'match';
const interestIn = (xpath) => compileInterest(`XPATH('${xpath.replaceAll("'", "''")}')`);
const utf16 = (text) => Buffer.from(`\ufeff${text}`, 'utf16le');

describe('match', () => {
  const message = {
    userId: 5,
    flight: { speed: 512, from: 'PHL', crew: null },
    legs: [{ to: 'ORD' }, { to: 'SFO' }],
    tags: ['x', null, 7],
    'odd.key': { 'it"s': true },
    id: 1,
    ID: 2,
    topic: 'field',
  };

  test.each([
    ['userId = 5 AND USERID = 5 AND "userid" = 5', true],
    ['id = 1 AND ID = 2 AND Id = 1', true],
    ["flight.speed > 500 AND flight.from = 'PHL'", true],
    ['flight.speed > 512', false],
    ["NOT flight.speed = '512'", false],
    ["legs[1].to = 'SFO' AND legs[2].to IS NULL AND CARDINALITY(legs) = 2", true],
    ["'x' = ANY(tags) AND tags[2] = 7 AND tags[1] IS NULL", true],
    ['"odd.key"."it""s"', true],
    ['flight IS NOT NULL AND flight.crew IS NULL', true],
    ['legs[0] = legs[1]', false],
    ['COALESCE(constructor, __proto__, flight.toString, legs.length, flight[0], flight.from[0]) IS NULL', true],
    ["TOPIC() = 'a.b' AND topic = 'field'", true],
  ])('%s is %s, in every encoding', (match, expected) => {
    const json = JSON.stringify(message);
    for (const data of [json, `\ufeff\r\n ${json}`, utf16(json), utf16(json).swap16(), pack(message)]) {
      expect(matches(match, data, 'a.b')).toBe(expected);
    }
  });

  test.each([
    ['nothing', ''],
    ['text', 'hello'],
    ['XML', '<a/>'],
    ['an array', '[{"a":1}]'],
    ['a packed array', pack([{ a: 1 }])],
    ['cut JSON', '{"a":'],
    ['cut MessagePack', pack({ a: 'text' }).subarray(0, -1)],
    ['bad UTF-8', Buffer.from('{"a":"\xff"}', 'latin1')],
    ['an extension', pack({ a: new Date(0) })],
    ['a map that claims four billion entries', Buffer.from('dfffffffff', 'hex')],
    ['deep JSON', `{"a":${'['.repeat(100_000)}${']'.repeat(100_000)}}`],
    ['deep MessagePack', Buffer.from(`${'81a161'.repeat(100_000)}01`, 'hex')],
  ])('%s matches nothing', (_, data) => {
    expect([matches('TRUE', data), matches('x IS NULL', data)]).toEqual([false, false]);
  });

  test.each([
    ['', 'expected a condition'],
    ["'a = 1'", 'Leave out the outer quotes'],
    ['a. = 1', 'expected a key'],
    ["a['b'] = 1", 'expected an index'],
    ['SUM(a) > 1', 'SUM is about hosts'],
    ['EVAL(interest(this))', 'EVAL is about hosts'],
    ['XPATH(a)', 'XPath in single quotes'],
  ])('%s is refused: %s', (match, message) => {
    const error = errorOf(() => compileContentFilter({ match }));
    expect(error).toBeInstanceOf(SqlError);
    expect(error.message).toContain(message);
  });

  test.each([{}, { match: 5 }, { xpath: null }, { match: 'a', xpath: 'a' }])('%j is no filter', (given) => {
    expect(() => compileContentFilter(given)).toThrow(UsageError);
  });

  test('XPATH() lets one filter take both formats', () => {
    const messages = ['{"speed":512}', '<speed>512</speed>', '<speed>1</speed>'];
    expect(messages.map((data) => matches("speed > 500 OR XPATH('speed > 500')", data))).toEqual([true, true, false]);
  });
});

describe('xpath', () => {
  const FLIGHT = `
    <?xml version="1.0"?>
    <messageid>42</messageid>
    <flight xmlns="urn:atc" xmlns:x="urn:extra">
      <id>UAL<![CDATA[10]]>&#50;1</id><x:from>PHL</x:from><to>PHL</to>
      <flightleg status="active" x:note="a > b"><speed>512</speed><altitude>290</altitude></flightleg>
    </flight>`;

  test.each([
    ['/flight[flightleg/altitude < 300]', true],
    ['/flight[flightleg/altitude < 290]', false],
    ["//flight[starts-with(id,'UAL')]", true],
    ["/flight/id = 'UAL1021' and /messageid = 42", true],
    ["//*[@status = ('active', 'taxiing')][@note]/..", true],
    ['//flight[from = to]//speed', true],
    ['/Q{urn:atc}flight/Q{urn:extra}from', true],
    ['/Q{urn:extra}flight', false],
    ['count(/flight/*) = 4', true],
    ['/flight/id < 3', false],
    ['not(/flight/id < 3)', false],
  ])('%s is %s', (xpath, expected) => {
    expect(selects(xpath, FLIGHT)).toBe(expected);
  });

  test.each([
    ['a byte-order mark', '\ufeff<a>é</a>\r\n'],
    ['UTF-16', utf16('<?xml version="1.0" encoding="UTF-16"?><a>é</a>')],
    ['Latin-1', Buffer.from('<?xml version="1.0" encoding="ISO-8859-1"?><a>é</a>', 'latin1')],
    ['the name of a DTD', '<!-- <b> --><!DOCTYPE a SYSTEM "a.dtd"><a>é</a>'],
  ])('a message with %s reads like a clean one', (_, data) => {
    expect(selects("/a = 'é'", data)).toBe(true);
  });

  const laughs = times(9, (i) => `<!ENTITY e${i + 1} "${`&e${i};`.repeat(10)}">`).join('');
  test.each([
    ['JSON', '{"a":1}'],
    ['an unclosed element', '<a><b></a>'],
    ['stray text', '<a/> and more'],
    ['only a comment', '<!-- a -->'],
    ['an external entity', '<!DOCTYPE a [<!ENTITY e SYSTEM "entity.txt">]><a>&e;</a>'],
    ['an entity bomb', `<!DOCTYPE a [<!ENTITY e0 "ha">${laughs}]><a>&e9;</a>`],
    ['too deep', '<a>'.repeat(65) + '</a>'.repeat(65)],
    ['too many attributes', `<a ${times(257, (i) => `a${i}=">"`).join(' ')}/>`],
  ])('%s matches nothing', (_, data) => {
    expect(selects('true()', data)).toBe(false);
  });

  test.each([
    ["matches(/a, '(a+)+$')", 'regular expression'],
    ['count(1 to 1000000000)', 'range'],
    ['for $a in //* return //*', 'loops'],
    ['some $a in //* satisfies $a', 'loops'],
    ['//* ! //*', 'loops'],
    ['function($f) { $f($f) }', 'function items'],
    ["doc('other.xml')", 'nothing but the message'],
    ['current-dateTime()', 'no clock'],
    ['//a[//b]', 'for each node'],
    ['//a//b//c', 'nests more than 2 scans'],
    ['//a[.//b[ancestor::c]]', 'nests more than 2 scans'],
    ['//a/following::b', 'for each node'],
    ['contains(/a, /b)', 'quadratic'],
    ['//a/1 = //b/2', 'must select nodes'],
    ['string-join(//a)', 'The functions are'],
    ['declare function local:f() { local:f() }; local:f()', 'too costly'],
    ['/atc:flight', 'Leave it out'],
    ['/flight[', 'not valid XPath'],
    ['starts-with(/a)', 'not valid XPath'],
    ['('.repeat(1000), 'not valid XPath'],
    [`${'-'.repeat(200)}1`, 'at most 128', LimitError],
    [`/${'a'.repeat(1024)}`, 'at most 1024 bytes', LimitError],
  ])('%# is refused by the subscriber, and not run by a router', (xpath, why, kind = UsageError) => {
    const error = errorOf(() => compileContentFilter({ xpath }));
    expect(error).toBeInstanceOf(kind);
    expect(error.message).toContain(why);
    expect(interestIn(xpath).mayWant(content('not XML'))).toBe(true);
  });

  test.each(['/r/a = /r/b', '/r/a[count(../b) = 0]'])('%s runs out of steps on a large message only', (xpath) => {
    const [small, large] = [10, 1500].map((count) => content(`<r>${'<a>1</a><b>2</b>'.repeat(count)}</r>`));
    expect([small, large].map(interestIn(xpath).mayWant)).toEqual([false, true]);
    expect([small, large].map((message) => judge(`not(${xpath})`, message))).toEqual(['match', 'undecided']);
  });

  test('lists that filter lists run out of steps, although they read nothing of the message', () => {
    const nested = (levels) => `${'(1, 2, 3)['.repeat(levels)}false()${']'.repeat(levels)}`;
    expect([3, 11].map((levels) => judge(nested(levels), content('<a/>')))).toEqual(['no match', 'undecided']);
    expect(interestIn(nested(20)).mayWant(content('<a/>'))).toBe(true);
  });

  test('comparing two long lists for each node runs out of steps', () => {
    const xpath = `/r/a[(${times(50, () => 1)}) = (${times(50, () => 2)})]`;
    const messages = [10, 200].map((count) => content(`<r>${'<a/>'.repeat(count)}</r>`));
    expect(messages.map(interestIn(xpath).mayWant)).toEqual([false, true]);
  });

  describe('on a message of nearly 1 MiB', () => {
    const records = times(26_000, (i) => `<a k="${i % 10}"><x>${i}</x><y>25999</y></a>`);
    const message = content(`<r>${records.join('')}</r>`);

    test.each([
      ['//a[x = y]', 'match'],
      ["//a[starts-with(x, 'U') or y < 0 or @k = ('a', 'b')]", 'no match'],
      ['count(//a/x) = 26000', 'match'],
      ['(//x)[last()] = 25999', 'match'],
      ['(//a//x | //y) = -1', 'no match'],
    ])('%s gives %s', (xpath, verdict) => expect(judge(xpath, message)).toBe(verdict), 20_000);
  });

  test('random expressions give what the library gives for them as they were written', () => {
    const random = seededRandom(1, 'xpath');
    const pick = (...choices) => choices[Math.floor(random() * choices.length)];
    const element = (depth, name = pick('a', 'b')) =>
      `<${name} k="${pick(1, 2)}">${depth ? times(pick(1, 2, 3), () => element(depth - 1)).join('') : pick(1, 2, 3)}</${name}>`;
    const step = () => pick('a', 'b', '*', 'a[1]', 'b[last()]', '*[a = b]', '*[@k != */@k]', '*[a | b]');
    const path = () =>
      `${pick('//', './/', '/*/')}${step()}${pick('', `/${step()}`, `//${step()}`)}${pick('', '', '/@k', '/..')}`;
    const list = () => `(${path()}, ${path()})${pick('', '[2]', '[last()]', '[a]', '/*')}`;
    const nodes = () => pick(path(), list(), `(${path()} | ${path()})`, `(${path()})[${pick(2, 3, 'last()')}]`);
    const verdicts = times(400, () => {
      const xml = element(3);
      const xpath = pick(nodes(), `count(${nodes()}) mod 2 = 1`, `${nodes()} = ${nodes()}`, `not(${nodes()} = '2')`);
      const expected = fontoxpath.evaluateXPathToBoolean(xpath, parseXmlDocument(xml));
      expect(selects(xpath, xml), `${xpath} on ${xml}`).toBe(expected);
      return expected;
    });
    expect(new Set(verdicts).size).toBe(2);
  }, 20_000);

  test('a filter still works after thousands of others have been compiled', () => {
    const filters = times(2100, (i) => compileContentFilter({ xpath: `a${i}` }));
    expect([0, 1, 2099].map((i) => filters[i].judge(content('<a0/><a2099/>')))).toEqual(['match', 'no match', 'match']);
  });
});

test.each(['a >', 'SUM(a) > 1', '('.repeat(5000), `a = '${'x'.repeat(9000)}'`, '\ud800', 5])(
  'the unreadable interest %# wants everything',
  (text) => expect(compileInterest(text).mayWant(content('{}'))).toBe(true),
);

describe('EVAL(interest(this))', () => {
  const predicate = compilePredicate('EVAL(interest(this))');
  const message = Buffer.from('{"price":20}');

  test('applies the interest of a row to the message, which is parsed once', () => {
    const parse = vi.spyOn(JSON, 'parse');
    const interests = ["TOPIC() = 'ibm' AND price > 10", 'price > 100', "TOPIC() = 'msft'", 'not SQL at all'];
    const verdicts = interests.map((interest) =>
      predicate.matches(row({ interest, this: message, 'this topic': 'ibm' })),
    );
    expect(verdicts).toEqual([true, false, false, true]);
    expect(parse.mock.calls.filter(([text]) => text === `${message}`)).toHaveLength(1);
    parse.mockRestore();
    expect(predicate.matches(row({ interest: 'TOPIC() IS NULL', this: message }))).toBe(true);
  });

  test('is NULL without an interest, skips no zone and draws no warning', () => {
    expect(compilePredicate('EVAL(interest(this)) IS NULL').matches(row({ this: message }))).toBe(true);
    expect(predicate.names.has('this')).toBe(true);
    for (const summary of [summaryOf([{ cpus: 1 }]), summaryOf([{ interest: 'FALSE' }])]) {
      expect([predicate.mayMatch(summary), predicate.warnings(summary)]).toEqual([true, []]);
    }
  });
});
