export interface ScheduledEvent {
  readonly atMs: number;
  /** Breaks ties, first come first served. */
  readonly order: number;
  readonly task: () => void;
  /** Its place in the heap, or -1 once it has been taken or cancelled. */
  index: number;
}

/** A binary heap of future events. Most are timeouts that are cancelled at once, while still near its end. */
export class EventQueue {
  readonly #heap: ScheduledEvent[] = [];
  /** Beside the heap, so that finding a place for an event seldom has to touch the others. */
  readonly #times: number[] = [];
  #added = 0;

  add(atMs: number, task: () => void): ScheduledEvent {
    const event = { atMs, order: this.#added++, task, index: -1 };
    this.#settle(event, this.#heap.length);
    return event;
  }

  cancel(event: ScheduledEvent): void {
    if (event.index < 0) return;
    const last = this.#heap.pop() as ScheduledEvent;
    this.#times.pop();
    if (last !== event) this.#settle(last, event.index);
    event.index = -1;
  }

  /** Removes the earliest event. */
  take(): ScheduledEvent | undefined {
    const [first] = this.#heap;
    if (first) this.cancel(first);
    return first;
  }

  /** Puts `event` at `index`, and moves it up or down to where it belongs. */
  #settle(event: ScheduledEvent, index: number): void {
    const heap = this.#heap;
    this.#place(event, index);
    for (let parent = (index - 1) >> 1; index > 0 && this.#precedes(index, parent); parent = (index - 1) >> 1) {
      this.#place(heap[parent] as ScheduledEvent, index);
      this.#place(event, parent);
      index = parent;
    }
    for (let left = 2 * index + 1; left < heap.length; left = 2 * index + 1) {
      const child = left + 1 < heap.length && this.#precedes(left + 1, left) ? left + 1 : left;
      if (this.#precedes(index, child)) break;
      this.#place(heap[child] as ScheduledEvent, index);
      this.#place(event, child);
      index = child;
    }
  }

  #place(event: ScheduledEvent, index: number): void {
    this.#heap[index] = event;
    this.#times[index] = event.atMs;
    event.index = index;
  }

  #precedes(a: number, b: number): boolean {
    const lead = (this.#times[b] as number) - (this.#times[a] as number);
    return lead ? lead > 0 : (this.#heap[a] as ScheduledEvent).order < (this.#heap[b] as ScheduledEvent).order;
  }
}
