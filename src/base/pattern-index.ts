interface Node<T> {
  /** By the next word, `*` or `>`. */
  next?: Map<string, Node<T>>;
  values?: Set<T>;
}

/** Values by subscription pattern. A look-up follows the topic's words, however many patterns there are. */
export class PatternIndex<T> {
  readonly #root: Node<T> = {};

  add(pattern: string, value: T): void {
    let node = this.#root;
    for (const word of pattern.split('.')) {
      node.next ??= new Map();
      const child = node.next.get(word) ?? {};
      node.next.set(word, child);
      node = child;
    }
    node.values ??= new Set();
    node.values.add(value);
  }

  delete(pattern: string, value: T): void {
    const remove = (node: Node<T>, [word, ...rest]: readonly string[]): void => {
      if (word === undefined) return void node.values?.delete(value);
      const child = node.next?.get(word);
      if (!child) return;
      remove(child, rest);
      if (!child.values?.size && !child.next?.size) node.next?.delete(word);
    };
    remove(this.#root, pattern.split('.'));
  }

  /** Each value once, however many of its patterns match. */
  matching(topic: string): T[] {
    const words = topic.split('.');
    const found = new Set<T>();
    const visit = (node: Node<T> | undefined, at: number): void => {
      if (!node) return;
      if (at === words.length) {
        for (const value of node.values ?? []) found.add(value);
        return;
      }
      visit(node.next?.get('>'), words.length);
      visit(node.next?.get(words[at] as string), at + 1);
      visit(node.next?.get('*'), at + 1);
    };
    visit(this.#root, 0);
    return [...found];
  }
}
