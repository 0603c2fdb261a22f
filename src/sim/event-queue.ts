export interface ScheduledEvent {
  readonly atMs: number;
  /** Breaks ties, first come first served. */
  readonly order: number;
  /** Undefined once the event has been taken or cancelled. */
  task: (() => void) | undefined;
}

const MIN_CANCELLED_TO_SWEEP = 4096;

/** A binary heap of future events. Cancelled ones are swept out before they outnumber the rest. */
export class EventQueue {
  #heap: ScheduledEvent[] = [];
  #added = 0;
  #cancelled = 0;

  add(atMs: number, task: () => void): ScheduledEvent {
    const event = { atMs, order: this.#added++, task };
    const heap = this.#heap;
    let index = heap.length;
    while (index > 0) {
      const parent = heap[(index - 1) >> 1] as ScheduledEvent;
      if (compare(parent, event) < 0) break;
      heap[index] = parent;
      index = (index - 1) >> 1;
    }
    heap[index] = event;
    return event;
  }

  cancel(event: ScheduledEvent): void {
    if (!event.task) return;
    event.task = undefined;
    if (++this.#cancelled < Math.max(MIN_CANCELLED_TO_SWEEP, this.#heap.length / 2)) return;
    // A sorted array is a heap.
    this.#heap = this.#heap.filter(({ task }) => task).sort(compare);
    this.#cancelled = 0;
  }

  /** Removes the earliest event that is still wanted. */
  take(): { atMs: number; task: () => void } | undefined {
    for (let event = this.#pop(); event; event = this.#pop()) {
      const { atMs, task } = event;
      event.task = undefined;
      if (task) return { atMs, task };
      this.#cancelled--;
    }
    return undefined;
  }

  #pop(): ScheduledEvent | undefined {
    const heap = this.#heap;
    const first = heap[0];
    const last = heap.pop();
    if (!last || last === first) return first;
    let index = 0;
    for (let left = 1; left < heap.length; left = 2 * index + 1) {
      const right = heap[left + 1];
      const earlier = right && compare(right, heap[left] as ScheduledEvent) < 0 ? left + 1 : left;
      const child = heap[earlier] as ScheduledEvent;
      if (compare(last, child) < 0) break;
      heap[index] = child;
      index = earlier;
    }
    heap[index] = last;
    return first;
  }
}

function compare(a: ScheduledEvent, b: ScheduledEvent): number {
  return a.atMs - b.atMs || a.order - b.order;
}
