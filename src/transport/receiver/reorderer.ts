import { shown, UsageError } from '../../base/errors.js';
import type { Vector } from '../stream/place.js';
import type { Span } from '../stream/spans.js';
import { type Piece, Track } from './track.js';

/** `global`: as published. `layer`: as published within each layer. `none`: as it arrives. */
export type Order = 'global' | 'layer' | 'none';

export function parseOrder(order: unknown = 'global'): Order {
  if (order === 'global' || order === 'layer' || order === 'none') return order;
  throw new UsageError(`${shown(order)} is not an order; there is global, layer, none`);
}

/** A packet, as far as order is concerned. */
export interface Sequenced<T> {
  readonly span: Span;
  readonly vector: Vector;
  readonly bytes: number;
  readonly content: T;
}

export interface ReorderEvents<T> {
  deliver(content: T): void;
  /** Messages that will not come, of a layer that is not shed for it. */
  gap(count: number): void;
  /** A loss has cost an upper layer, and those above it. */
  shrunk(): void;
  /** What has become of messages in a layer that is not intact. */
  watched(layer: number, count: number, isLost: boolean): void;
}

/** Gives one subscriber the source's stream restricted to its intact layers (Terracast §4.4.3 and 4.4.4). */
export class Reorderer<T> {
  readonly tracks: Track<Sequenced<T>>[];
  /** How many layers are delivered, from the base up. The base always is: a loss there is a gap. */
  intact: number;
  readonly #order: Order;
  readonly #events: ReorderEvents<T>;
  readonly #sheds: boolean;

  constructor(start: Vector, order: Order, events: ReorderEvents<T>, sheds = true) {
    this.#sheds = sheds;
    this.tracks = start.map((index) => new Track(index));
    this.intact = start.length;
    this.#order = order;
    this.#events = events;
  }

  get heldBytes(): number {
    return this.tracks.reduce((sum, track) => sum + track.heldBytes, 0);
  }

  /** Whether all that is known of the intact layers has been delivered. */
  get isLevel(): boolean {
    return this.tracks.every(({ next, known }, layer) => layer >= this.intact || next === known);
  }

  lacks([layer, from, to]: Span): boolean {
    return (this.tracks[layer]?.holes(from, to, 1).length ?? 0) > 0;
  }

  add(packet: Sequenced<T>): void {
    const [layer, from, to] = packet.span;
    if (!this.lacks(packet.span)) return;
    const isHeld = layer < this.intact && this.#order !== 'none';
    this.tracks[layer]?.add(isHeld ? { from, to, item: packet, bytes: packet.bytes } : { from, to });
    if (layer < this.intact && !isHeld) this.#events.deliver(packet.content);
  }

  skip([layer, from, to]: Span): void {
    this.tracks[layer]?.add({ from, to });
  }

  lose([layer, from, to]: Span): void {
    this.tracks[layer]?.add({ from, to, isLost: true });
  }

  expose(vector: Vector, nowMs: number): void {
    for (const [layer, track] of this.tracks.entries()) track.expose(vector[layer] ?? 0, nowMs);
  }

  /** Takes up layers from the present. Only while it `isLevel`, so that they start at one point in the order. */
  grow(intact: number): void {
    for (; this.intact < intact; this.intact++) {
      this.tracks[this.intact] = new Track(this.tracks[this.intact]?.known ?? 0);
    }
  }

  /** Delivers whatever has nothing left to wait for. */
  drain(): void {
    for (let hasMoved = true; hasMoved; ) {
      hasMoved = false;
      for (const [layer, track] of this.tracks.entries()) {
        for (let piece = track.ready; piece && this.#mayPass(layer, piece); piece = track.ready) {
          hasMoved = this.tracks.length > 1;
          this.#pass(layer, track.pass());
        }
      }
    }
  }

  #mayPass(layer: number, { item }: Piece<Sequenced<T>>): boolean {
    if (!item || layer >= this.intact || this.#order !== 'global') return true;
    return item.vector.every(
      (due, other) => other === layer || other >= this.intact || (this.tracks[other]?.next ?? 0) >= due,
    );
  }

  #pass(layer: number, { from, to, item, isLost = false }: Piece<Sequenced<T>>): void {
    if (layer >= this.intact) {
      this.#events.watched(layer, to - from, isLost);
    } else if (item) {
      this.#events.deliver(item.content);
    } else if (isLost && (layer === 0 || !this.#sheds)) {
      this.#events.gap(to - from);
    } else if (isLost) {
      this.intact = layer;
      this.#events.shrunk();
    }
  }
}
