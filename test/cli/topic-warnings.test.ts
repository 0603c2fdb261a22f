import { expect, test } from 'vitest';
import { topicWarning } from '../../src/cli/topic-warnings.js';

test.each([
  ['a,b', 'a b'],
  ['a.*.x,b', "'a.*.x' b"],
  ['a,', 'a'],
  ['alerts.#', "'alerts.>'"],
  ['#', "'>'"],
  ['alerts.+.full', "'alerts.*.full'"],
  ['alerts.#.full', "'alerts.>'"],
  ['alerts/+/#', "'alerts.*.>'"],
  ['a.#,b', "'a.>' b"],
])('%s is advised to be %s', (topic, fix) => {
  expect(topicWarning(topic)?.split('try: subscribe ')[1]).toBe(fix);
});

test.each(['alerts.>', 'a.*.b', 'lang.c#', 'lang.c++', 'irc.#ops', 'files./etc/hosts', ','])(
  '%s is left alone',
  (topic) => {
    expect(topicWarning(topic)).toBeUndefined();
  },
);
