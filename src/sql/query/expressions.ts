import { childrenOf, type Expression, type Node, nodesOf } from '../syntax.js';

/** Numbers expressions so that two share a number if they differ only in spacing, letter case or parentheses. */
export class Forms {
  readonly #ids = new Map<unknown, number>();
  readonly #known = new Map<Expression, number>();

  of(node: Expression): number {
    let id = this.#known.get(node);
    if (id === undefined) {
      id = node.kind === 'chain' ? (this.ofPrefixes(node).at(-1) as number) : this.#intern(this.#describe(node));
      this.#known.set(node, id);
    }
    return id;
  }

  /** For `a + b + c`, those of `a + b` and of `a + b + c`. */
  ofPrefixes({ first, steps }: Node<'chain'>): number[] {
    let id = this.of(first);
    return steps.map(({ operator, operand }) => (id = this.#intern(`${id} ${operator} ${this.of(operand)}`)));
  }

  #describe(node: Expression): string {
    const children = new Set<unknown>(childrenOf(node));
    return JSON.stringify(node, (key, part) => {
      if (key === 'start' || key === 'end') return undefined;
      if (key === 'callee') return this.#intern(part);
      return children.has(part) ? this.of(part) : part;
    });
  }

  #intern(key: unknown): number {
    if (!this.#ids.has(key)) this.#ids.set(key, this.#ids.size);
    return this.#ids.get(key) as number;
  }
}

/** A list that holds each expression once, however often the query repeats it. */
export class ExpressionList<T extends Expression = Expression> {
  readonly items: T[] = [];
  readonly #forms: Forms;
  readonly #indexes = new Map<number, number>();

  constructor(forms: Forms) {
    this.#forms = forms;
  }

  /** Gives its index. */
  add(node: T): number {
    const form = this.#forms.of(node);
    if (!this.#indexes.has(form)) this.#indexes.set(form, this.items.push(node) - 1);
    return this.#indexes.get(form) as number;
  }

  indexOf(form: number): number | undefined {
    return this.#indexes.get(form);
  }
}

/** A copy of `node` with each of its children replaced. */
export function mapChildren(node: Expression, replace: (child: Expression) => Expression): Expression {
  const children = new Set<unknown>(childrenOf(node));
  const copy = (part: unknown): unknown => {
    if (children.has(part)) return replace(part as Expression);
    if (Array.isArray(part)) return part.map(copy);
    if (typeof part !== 'object' || part === null) return part;
    return Object.fromEntries(
      Object.entries(part).map(([key, inner]) => [key, key === 'callee' ? inner : copy(inner)]),
    );
  };
  return children.size === 0 ? node : (copy(node) as Expression);
}

export function aggregatesIn(roots: readonly Expression[]): Node<'aggregate'>[] {
  return nodesOf(roots).filter((node) => node.kind === 'aggregate');
}
