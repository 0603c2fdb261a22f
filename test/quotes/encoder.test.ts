import { expect, onTestFinished, test, vi } from 'vitest';
import { BusyError, ClosedError, LimitError, UsageError } from '../../src/base/errors.js';
import { QuoteEncoder } from '../../src/quotes/encoder.js';
import { FakeClock, rig } from './rig.js';

const sink = (layers = 1) => ({ layers, write: vi.fn(() => true) });
const throwing = (error) => () => {
  throw error;
};

test('has a timer only while updates are pending, and takes none after close', async () => {
  const { update, clock, encoder } = rig({ rates: [1, 1] });
  expect(clock.timers).toBe(0);
  for (const key of 'AAAB') update(key);
  expect(clock.timers).toBe(1);
  clock.advance(2000);
  expect([clock.timers, encoder.counters.pending]).toEqual([0, 0]);
  await Promise.all([encoder.close(), encoder.close()]);
  expect(() => update('A')).toThrow(ClosedError);
});

test('a stream that has closed stops the encoder, which says so in three ways', async () => {
  const { update, clock, stream, errors, finish, encoder } = rig({ rates: [1] });
  for (const key of 'ABC') update(key);
  clock.advance(0);
  const cause = new ClosedError('the stream has been closed');
  stream.fault = throwing(cause);
  clock.advance(1000);
  const message = 'the quote encoder has stopped with 2 of its updates unsent: the stream has been closed';
  expect(errors).toMatchObject([{ code: 'closed', message, cause }]);
  expect([clock.timers, encoder.counters.pending]).toEqual([0, 2]);
  expect(() => update('A')).toThrow(message);
  await expect(finish()).rejects.toThrow(message);
});

test('without onError, a failure is a process warning', async () => {
  const warn = vi.spyOn(process, 'emitWarning').mockImplementation(() => {});
  onTestFinished(() => warn.mockRestore());
  const encoder = new QuoteEncoder({ layers: 1, write: throwing(new Error('gone')) }, { rates: [1] });
  encoder.update('A', '1');
  await expect(encoder.close()).rejects.toThrow('gone');
  expect(warn.mock.calls).toMatchObject([[{ code: 'closed' }]]);
});

test('a busy stream is reported once and waited for, but not for ever by close', async () => {
  const { update, clock, stream, errors, written, finish } = rig({ rates: [10] });
  stream.fault = throwing(new BusyError('full'));
  update('A');
  clock.advance(60_000);
  stream.fault = () => {};
  clock.advance(10);
  expect([written.length, errors.length]).toEqual([1, 1]);
  stream.fault = throwing(new BusyError('full'));
  update('A');
  await expect(finish()).rejects.toThrow('1 of its updates unsent: full');
  expect(errors.map(({ code }) => code)).toEqual(['busy', 'busy', 'closed']);
  expect(clock.timers).toBe(0);
});

test('a flood in the top layer of a busy stream does not starve the base', () => {
  const { update, clock, stream, given } = rig({ rates: [10, 10], order: 'key', pin: { P: 1 } });
  let writes = 0;
  stream.fault = () => {
    if (++writes % 5 === 0) throw new BusyError('full');
  };
  for (const key of `${'P'.repeat(1000)}A`) update(key);
  clock.advance(10);
  expect(given.at(-1).writtenMs).toBe(10);
});

test('the caller may reuse its buffer', () => {
  const [stream, clock, buffer] = [sink(), new FakeClock(), Buffer.from([1])];
  new QuoteEncoder(stream, { rates: [1], clock }).update('A', buffer);
  buffer[0] = 2;
  clock.advance(0);
  expect(stream.write.mock.calls).toEqual([[Uint8Array.of(1), { layer: 0 }]]);
});

test('refuses more than 100,000 waiting keys, but any number over time', () => {
  const clock = new FakeClock();
  const encoder = new QuoteEncoder({ layers: 1, write: () => true }, { rates: [1e6], clock });
  for (const round of 'abc') {
    for (let key = 0; key < 100_000; key++) encoder.update(round + key, '');
    expect(() => encoder.update('one more', '')).toThrow('100,000 keys are waiting');
    encoder.update(`${round}7`, 'newer');
    clock.advance(1000);
  }
  expect(encoder.counters).toEqual({ accepted: 300_003, sent: [300_000], dropped: 3, pending: 0 });
});

test('refuses more than 64 MiB, until some has left', () => {
  const clock = new FakeClock();
  const encoder = new QuoteEncoder(sink(), { rates: [Infinity], clock });
  const update = () => encoder.update('A', 'x'.repeat(2 ** 20));
  for (let count = 0; count < 63; count++) update();
  expect(update).toThrow(BusyError);
  clock.advance(0);
  update();
  expect(encoder.counters).toMatchObject({ accepted: 64, pending: 1 });
});

test.each([
  [7, 'x', UsageError],
  ['k'.repeat(256), 'x', LimitError],
  ['A', { price: 1 }, UsageError],
  ['A', new Uint8Array(2 ** 20 + 1), LimitError],
])('refuses bad update %# at once', (key, message, kind) => {
  const { encoder } = rig({ rates: [1] });
  expect(() => encoder.update(key, message)).toThrow(kind);
  expect(encoder.counters).toMatchObject({ accepted: 0, pending: 0 });
});

test.each([
  [undefined, 'options are given as an object'],
  [{ rates: [1] }, 'one rate for each layer of the stream, which has 2'],
  [{ rates: [1, 0] }, 'the rate of layer 1'],
  [{ rates: [Number.NaN, 1] }, 'the rate of layer 0'],
  [{ rates: ['1', 1] }, 'the rate of layer 0'],
  [{ rates: [Infinity, 1] }, 'only the last rate'],
  [{ rates: [1, 1], order: 'none' }, 'global or key'],
  [{ rates: [1, 1], pin: ['A'] }, 'a layer for each key'],
  [{ rates: [1, 1], pin: { A: 2 } }, '"A" has to be pinned to a layer from 0 to 1'],
  [{ rates: [1, 1], pins: {} }, 'there is no option "pins"'],
])('refuses the options %j', (options, message) => {
  expect(() => new QuoteEncoder(sink(2), options)).toThrow(message);
});

test('refuses a stream that was not awaited', () => {
  expect(() => new QuoteEncoder(Promise.resolve(sink()), { rates: [1] })).toThrow('await agent.stream');
});
