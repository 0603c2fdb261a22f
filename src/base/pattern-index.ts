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
    const ends: Node<T>[] = [];
    let nodes = [this.#root];
    for (const word of topic.split('.')) {
      ends.push(...nodes.flatMap((node) => node.next?.get('>') ?? []));
      nodes = nodes.flatMap((node) => [node.next?.get(word) ?? [], node.next?.get('*') ?? []].flat());
    }
    return [...new Set([...ends, ...nodes].flatMap((node) => [...(node.values ?? [])]))];
  }
}
