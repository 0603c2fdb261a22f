import { excerpt, type Span, sqlError } from '../diagnostics.js';
import type { Row } from '../evaluate.js';
import type { Expression, Node } from '../syntax.js';
import type { Datum } from '../values.js';
import type { Column } from './columns.js';
import { ExpressionList, type Forms, mapChildren } from './expressions.js';

/** What is known of one group. */
export interface Group {
  readonly keys: readonly Datum[];
  readonly results: readonly Datum[];
  readonly columns: readonly Datum[];
}

/** Rewrites expressions over rows into expressions over a group, and collects the aggregates that they need. */
export class GroupScope {
  readonly keys: ExpressionList;
  readonly aggregates: ExpressionList<Node<'aggregate'>>;
  /** The names of columns that have been used as values. */
  readonly aliases = new Set<string>();
  readonly #text: string;
  readonly #forms: Forms;
  readonly #places = new Map<string, readonly [part: keyof Group, index: number]>();

  constructor(text: string, forms: Forms, groupBy: readonly Expression[]) {
    this.#text = text;
    this.#forms = forms;
    this.keys = new ExpressionList(forms);
    this.aggregates = new ExpressionList(forms);
    for (const key of groupBy) this.keys.add(key);
  }

  /** A name that is not grouped may be that of one of `columns`. Any other is refused. */
  bind(root: Expression, columns: readonly Column[] = []): Expression {
    return this.#rewrite(root, (node) => {
      const index = columns.findIndex(({ name }) => name.toLowerCase() === node.name);
      if (index < 0) throw this.#ungrouped(node);
      this.aliases.add(node.name);
      return this.#refer('columns', index, node);
    });
  }

  /** The attributes that it reads apart from aggregates and grouped expressions. */
  looseNames(root: Expression): string[] {
    const names: string[] = [];
    this.#rewrite(root, (node) => {
      names.push(node.name);
      return node;
    });
    return names;
  }

  /** For evaluating what `bind` gave. */
  rowOf(group: Group): Row {
    return {
      get: (name) => {
        const [part, index] = this.#places.get(name) as [keyof Group, number];
        return group[part][index] ?? undefined;
      },
    };
  }

  #rewrite(node: Expression, onLoose: (name: Node<'name'>) => Expression): Expression {
    const key = this.keys.indexOf(this.#forms.of(node));
    if (key !== undefined) return this.#refer('keys', key, node);
    if (node.kind === 'aggregate') return this.#refer('results', this.aggregates.add(node), node);
    if (node.kind === 'name') return onLoose(node);
    const inner = (child: Expression): Expression => this.#rewrite(child, onLoose);
    if (node.kind !== 'chain') return mapChildren(node, inner);

    // Chains are flat, so a grouped `a + b` is no node of `a + b + 1`.
    const prefixes = this.#forms.ofPrefixes(node).map((form) => this.keys.indexOf(form));
    const last = prefixes.findLastIndex((index) => index !== undefined);
    return {
      ...node,
      first: last < 0 ? inner(node.first) : this.#refer('keys', prefixes[last] as number, node),
      steps: node.steps.slice(last + 1).map((step) => ({ ...step, operand: inner(step.operand) })),
    };
  }

  #refer(part: keyof Group, index: number, { start, end }: Span): Expression {
    const name = `${part} ${index}`;
    this.#places.set(name, [part, index]);
    return { kind: 'name', name, start, end };
  }

  #ungrouped(node: Span): Error {
    const shown = excerpt(this.#text, node);
    const group = this.keys.items.length > 0 ? `Add ${shown} to GROUP BY` : `Add GROUP BY ${shown}`;
    return sqlError(
      this.#text,
      node.start,
      `expected a value of the whole group, but ${shown} is neither grouped nor aggregated`,
      `${group}, or write MIN(${shown}), MAX(${shown}) or UNION(${shown}). To leave out hosts, use WHERE.`,
    );
  }
}
