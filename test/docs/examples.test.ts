import { afterAll, afterEach, beforeAll, describe, expect, test } from 'vitest';
import { CAN_MAKE_NAMESPACES } from '../support/namespaces.js';
import { Fleet } from './fleet.js';
import { examplesIn, PAGES, readPage } from './markdown.js';
import { FIXTURES, NOT_RUN, RUN_ELSEWHERE } from './pages.js';

function examplesOf(page: string): string[] {
  const elsewhere = (RUN_ELSEWHERE[page] ?? []).map(({ code }) => code);
  return examplesIn(readPage(page))
    .map(({ code }) => code)
    .filter((code) => !elsewhere.includes(code));
}

function exampleWith(words: string, page: string): string {
  const found = examplesOf(page).filter((code) => code.includes(words));
  expect(found, `examples with "${words}" in ${page}`).toHaveLength(1);
  return found[0];
}

test.each(PAGES)('every example in %s has a fixture, or a reason to have none', (page) => {
  const known = Object.keys({ ...FIXTURES[page], ...NOT_RUN[page] }).map((words) => exampleWith(words, page));
  const unknown = examplesOf(page).filter((code) => !known.includes(code));
  expect(unknown, 'add a fixture under test/docs/pages, or mark output and synopses as `text`').toEqual([]);
});

describe.runIf(CAN_MAKE_NAMESPACES)('on hosts in namespaces', () => {
  let fleet: Fleet;
  beforeAll(() => {
    fleet = new Fleet();
    return fleet.start();
  });
  afterEach(() => fleet.tidy());
  afterAll(() => fleet.dispose());

  for (const [page, fixtures] of Object.entries(FIXTURES)) {
    for (const [words, fixture] of Object.entries(fixtures)) {
      test(`${page}: ${words}`, () => fixture(exampleWith(words, page), fleet));
    }
  }
});
