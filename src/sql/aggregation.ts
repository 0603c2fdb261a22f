import { bloomKey } from '../base/bloom.js';
import type { Attributes, Value } from '../base/value.js';
import { accumulatorFor } from './aggregates.js';
import { ABSENT } from './domain.js';
import { withinEffort } from './effort.js';
import { compile, resultName } from './evaluate.js';
import { type Output, outputsOf } from './outputs.js';
import { parseSelect } from './parse-statement.js';
import { compileOrdering, isBareUptime } from './ranking.js';
import { MAX_PARTIAL_BYTES, type PartialState, Slots } from './slots.js';
import { columnOf, type Summary } from './summary.js';
import { type Expression, type Node, namesOf, nodesOf, type Select, type SortKey } from './syntax.js';
import { NULL, packedBytes } from './values.js';
import { Review } from './warnings.js';

/** A query that gives each zone attributes, computed from partial states that merge on the way up. */
export interface Aggregation {
  readonly text: string;
  readonly source: 'hosts' | 'children';
  readonly outputs: readonly string[];
  /** The attributes that it mentions. */
  readonly names: ReadonlySet<string>;
  /** Whether time passing can change the result in a way that `age` does not account for. */
  readonly changesWithTime: boolean;
  /** The state of one host or child, which must have a `path`. Applies WHERE and FILTER. */
  lift(row: Attributes): PartialState;
  /** Associative, except among near ties of `uptime` and at the size bounds. `[]` gives the state of no rows. */
  merge(partials: readonly PartialState[]): PartialState;
  /** What the state adds to one output, with nothing for the others. */
  only(partial: PartialState, output: string): PartialState;
  /** Outputs that are NULL are left out. */
  finish(partial: PartialState): Map<string, Value>;
  /** The outputs that are NULL because they outgrew a bound. */
  overflowed(partial: PartialState): string[];
  /** Adds to the sort keys that are a bare `uptime`. */
  age(partial: PartialState, seconds: number): PartialState;
  /** Equal, except that those keys may differ by a second. */
  equivalent(a: PartialState, b: PartialState): boolean;
  /** Validates a state from the network. No other method throws on one that it returns. */
  decode(plain: unknown): PartialState | undefined;
  /** Likely mistakes. `alsoKnown` are the names of the attributes that zones have. */
  warnings(fleet: Summary, alsoKnown: ReadonlySet<string>): string[];
}

export function compileAggregation(text: string): Aggregation {
  const select = parseSelect(text);
  const outputs = outputsOf(text, select);
  const calls = outputs.flatMap((output) => output.aggregates);
  const ordering = compileOrdering(select.orderBy);
  let seed: number | undefined;
  const slots = new Slots(
    calls.map((call) => ({
      accumulator: accumulatorFor(call, ordering, () => (seed ??= bloomKey(text))),
      argument: compile(call.argument),
      filter: call.filter && compile(call.filter),
    })),
    select.where && compile(select.where),
  );
  const conclude = compileOutputs(outputs, slots);
  const outputOfSlot = outputs.flatMap(({ name, aggregates }) => aggregates.map(() => name));
  return {
    text,
    source: select.source,
    outputs: outputs.map((output) => output.name),
    names: namesOf(expressionsOf(select)),
    changesWithTime: changesWithTime(select, calls),
    lift: (row) => slots.lift(row),
    merge: (partials) => slots.merge(partials),
    only: (partial, output) => partial.map((slot, at) => (outputOfSlot[at] === output ? slot : [])),
    finish: (partial) => conclude(partial).values,
    overflowed: (partial) => conclude(partial).overflowed,
    age: (partial, seconds) => slots.age(partial, seconds),
    equivalent: (a, b) => slots.equivalent(a, b),
    decode: (plain) => slots.decode(plain),
    warnings: (fleet, alsoKnown) => review(text, select, outputs, fleet, alsoKnown),
  };
}

function sortKeysOf(call: Node<'aggregate'>, select: Select): readonly SortKey[] {
  if (call.name !== 'first') return [];
  return call.orderBy.length > 0 ? call.orderBy : select.orderBy;
}

function expressionsOf({ items, where, orderBy }: Select): Expression[] {
  return [...[...items, ...orderBy].map((part) => part.expression), ...(where ? [where] : [])];
}

function changesWithTime(select: Select, calls: readonly Node<'aggregate'>[]): boolean {
  const keys = [select, ...calls].flatMap((part) => part.orderBy);
  const aged = new Set(keys.filter(isBareUptime).map((key) => key.expression));
  return nodesOf(expressionsOf(select)).some(
    (node) => node.kind === 'name' && (node.name === 'uptime' || node.name === 'host_uptime') && !aged.has(node),
  );
}

interface Conclusion {
  readonly values: Map<string, Value>;
  readonly overflowed: string[];
}

function compileOutputs(outputs: readonly Output[], slots: Slots): (partial: PartialState) => Conclusion {
  let nextSlot = 0;
  const compiled = outputs.map(({ name, expression, aggregates }) => ({
    name,
    evaluate: compile(expression),
    slotByName: new Map(aggregates.map((call) => [resultName(call), nextSlot++])),
  }));
  return (partial) => {
    const values = new Map<string, Value>();
    const settled = new Set<string>();
    let roomBytes = MAX_PARTIAL_BYTES;
    withinEffort(() => {
      for (const { name, evaluate, slotByName } of compiled) {
        // Not even COALESCE may hide an overflow behind a value that looks right.
        if ([...slotByName.values()].some((slot) => partial[slot] === null)) continue;
        const value = evaluate({ get: (result) => slots.result(partial, slotByName.get(result) as number) });
        if (value !== null) {
          const bytes = packedBytes(value);
          if (bytes > roomBytes) continue;
          roomBytes -= bytes;
          values.set(name, value);
        }
        settled.add(name);
      }
    }, undefined);
    return { values, overflowed: compiled.map(({ name }) => name).filter((name) => !settled.has(name)) };
  };
}

function review(
  text: string,
  select: Select,
  outputs: readonly Output[],
  fleet: Summary,
  ofZones: ReadonlySet<string>,
): string[] {
  const fromChildren = select.source === 'children';
  const found = new Review(text, fleet, fromChildren ? ofZones : undefined);
  const inZoneRows = new Set(['path', 'name', ...ofZones, ...outputs.map((output) => output.name)]);
  for (const name of namesOf(expressionsOf(select))) {
    const onHosts = columnOf(fleet, name) !== ABSENT;
    if (fromChildren && onHosts && !inZoneRows.has(name)) {
      found.warn(`zones have no attribute "${name}", so FROM children sees it only one level up; use FROM hosts`);
    } else if (!fromChildren && !onHosts && ofZones.has(name)) {
      found.warnOfName(name, `no host has an attribute "${name}", but zones do; add FROM children`);
    }
  }
  for (const { expression } of [...select.items, ...select.orderBy]) found.expression(expression);
  if (select.where) found.condition(select.where);

  const keys = outputs.flatMap((output) => output.aggregates).flatMap((call) => sortKeysOf(call, select));
  for (const { expression: key, descending, nulls } of keys) {
    if (descending && !nulls && key.kind === 'name' && (fleet.columns.get(key.name)?.types ?? 0) & NULL) {
      found.warn(`some hosts lack ${key.name}, and DESC puts them first; write ${key.name} DESC NULLS LAST`);
    }
  }
  return found.warnings;
}
