export interface ScheduledEvent {
  readonly atMs: number;
  readonly task: () => void;
  /** Its number among those that wait, or -1 once it has been taken or cancelled. */
  slot: number;
}

/** With four, the heap is half as deep, and the children's times lie side by side. */
const CHILDREN = 4;

/**
 * A heap of future events, first come first served where they tie. It moves only numbers: in a large fleet, touching
 * each event on the way would cost a cache miss at every level.
 */
export class EventQueue {
  // By place in the heap.
  readonly #times: number[] = [];
  readonly #slots: number[] = [];
  // By slot.
  readonly #events: (ScheduledEvent | undefined)[] = [];
  readonly #places: number[] = [];
  readonly #orders: number[] = [];
  readonly #freeSlots: number[] = [];
  #added = 0;

  add(atMs: number, task: () => void): ScheduledEvent {
    const slot = this.#freeSlots.pop() ?? this.#events.length;
    const event = { atMs, task, slot };
    this.#events[slot] = event;
    this.#orders[slot] = this.#added++;
    this.#put(this.#slots.length, atMs, slot);
    this.#settle(this.#slots.length - 1, atMs, slot);
    return event;
  }

  cancel(event: ScheduledEvent): void {
    const { slot } = event;
    if (slot < 0) return;
    const lastMs = this.#times.pop() as number;
    const last = this.#slots.pop() as number;
    if (last !== slot) this.#settle(this.#places[slot] as number, lastMs, last);
    this.#events[slot] = undefined;
    this.#freeSlots.push(slot);
    event.slot = -1;
  }

  /** Removes the earliest event. */
  take(): ScheduledEvent | undefined {
    const first = this.#slots.length > 0 ? this.#events[this.#slots[0] as number] : undefined;
    if (first) this.cancel(first);
    return first;
  }

  /** Moves the hole at `place` up or down to where the event belongs, and fills it. */
  #settle(place: number, atMs: number, slot: number): void {
    while (place > 0) {
      const parent = Math.floor((place - 1) / CHILDREN);
      if (this.#precedes(parent, atMs, slot)) break;
      place = this.#move(parent, place);
    }
    for (
      let child = this.#firstChild(place);
      child && this.#precedes(child, atMs, slot);
      child = this.#firstChild(place)
    ) {
      place = this.#move(child, place);
    }
    this.#put(place, atMs, slot);
  }

  /** The place of the earliest one, or 0 if there is none. */
  #firstChild(place: number): number {
    let first = CHILDREN * place + 1;
    const end = Math.min(first + CHILDREN, this.#slots.length);
    for (let other = first + 1; other < end; other++) {
      if (this.#precedes(other, this.#times[first] as number, this.#slots[first] as number)) first = other;
    }
    return first < end ? first : 0;
  }

  #precedes(place: number, atMs: number, slot: number): boolean {
    const ownMs = this.#times[place] as number;
    if (ownMs !== atMs) return ownMs < atMs;
    return (this.#orders[this.#slots[place] as number] as number) < (this.#orders[slot] as number);
  }

  /** Returns the place that is left empty. */
  #move(from: number, to: number): number {
    this.#put(to, this.#times[from] as number, this.#slots[from] as number);
    return from;
  }

  #put(place: number, atMs: number, slot: number): void {
    this.#times[place] = atMs;
    this.#slots[place] = slot;
    this.#places[slot] = place;
  }
}
