import * as v from 'valibot';
import { checkAttributeLimits } from '../base/attributes.js';
import { PermissionError } from '../base/errors.js';
import { LIMITS } from '../base/limits.js';
import type { Attributes, Value } from '../base/value.js';
import type { Log, World } from '../base/world.js';
import { encode } from '../wire/codec.js';
import * as shapes from '../wire/shapes.js';
import { StoredFile } from '../wire/stored-file.js';

const PAIRS = shapes.attributePairs(LIMITS.attributes);

const STATE = v.object({ incarnation: shapes.natural, configured: PAIRS, attributes: PAIRS });

/** What only this host knows, and so must keep: how often it has started, and the attributes that it was given. */
export class HostState {
  /** Rises with each start. The wall clock only stands in for a folder that is new or gone. */
  readonly incarnation: number;
  certified: Attributes;
  #attributes: Attributes;
  #configured: Attributes;
  /** From the attributes command. They lie under all others, and are not stored, since each start measures anew. */
  #measured: Attributes = new Map();
  readonly #file: StoredFile<v.InferOutput<typeof STATE>>;
  readonly #log: Log;

  constructor({ storage, clock, log }: World, configured: Attributes, certified: Attributes) {
    this.certified = certified;
    this.#log = log;
    this.#file = new StoredFile(storage, 'host', STATE);
    const stored = this.#file.read();
    this.incarnation = Math.max((stored?.incarnation ?? 0) + 1, Math.floor(clock.wallMs()));
    this.#configured = new Map(stored?.configured);
    this.#attributes = new Map(stored?.attributes);
    this.configure(configured);
  }

  get attributes(): Attributes {
    return new Map([...[...this.#measured].filter(([name]) => !this.certified.has(name)), ...this.#attributes]);
  }

  /**
   * `configured` came with a start or a reload. It overrides a later `set` or `unset` only where it differs from last
   * time. `measured` replaces what was measured in the same step. If this throws, nothing has changed.
   */
  configure(configured: Attributes, measured: Attributes = this.#measured): void {
    const before = this.#configured;
    const attributes = new Map(this.#attributes);
    for (const [name, value] of before) {
      if (!configured.has(name) && isSame(attributes.get(name), value)) attributes.delete(name);
    }
    for (const [name, value] of configured) {
      this.#checkNotCertified(name, value);
      if (!isSame(before.get(name), value)) attributes.set(name, value);
    }
    // A value that agrees with the certificate is kept, for when a later one no longer fixes it.
    for (const [name, value] of this.certified) if (!isSame(attributes.get(name), value)) attributes.delete(name);
    checkAttributeLimits(new Map([...measured, ...attributes, ...this.certified]));
    this.#measured = measured;
    this.#configured = configured;
    this.#attributes = attributes;
    this.#file.writeOrWarn(this.#content(attributes), this.#log);
  }

  /** Replaces all that was measured before. If this throws, nothing has changed. */
  measure(measured: Attributes): void {
    checkAttributeLimits(new Map([...measured, ...this.#attributes, ...this.certified]));
    this.#measured = measured;
  }

  /** An undefined value unsets. If this throws, nothing has changed. */
  change(changes: ReadonlyMap<string, Value | undefined>): Attributes {
    const attributes = new Map(this.#attributes);
    for (const [name, value] of changes) {
      this.#checkNotCertified(name, value);
      if (value === undefined) attributes.delete(name);
      else attributes.set(name, value);
    }
    checkAttributeLimits(new Map([...this.#measured, ...attributes, ...this.certified]));
    this.#file.write(this.#content(attributes));
    this.#attributes = attributes;
    return this.attributes;
  }

  #checkNotCertified(name: string, value: Value | undefined): void {
    if (this.certified.has(name) && !isSame(this.certified.get(name), value)) {
      throw new PermissionError(`"${name}" is fixed by this host's certificate; to change it, issue a new one`);
    }
  }

  #content(attributes: Attributes): v.InferOutput<typeof STATE> {
    return { incarnation: this.incarnation, configured: [...this.#configured], attributes: [...attributes] };
  }
}

export function areSame(a: Attributes, b: Attributes): boolean {
  return a.size === b.size && [...a].every(([name, value]) => isSame(b.get(name), value));
}

function isSame(a: Value | undefined, b: Value | undefined): boolean {
  return encode(a).equals(encode(b));
}
