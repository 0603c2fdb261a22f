export type Scalar = boolean | number | string | Uint8Array;

/** What an attribute can hold. Numbers are finite. */
export type Value = Scalar | readonly Scalar[];

/** Attributes by lower-case name. A missing one is NULL. */
export type Attributes = ReadonlyMap<string, Value>;

export function isScalar(value: unknown): value is Scalar {
  return (
    typeof value === 'boolean' || typeof value === 'string' || Number.isFinite(value) || value instanceof Uint8Array
  );
}

export function isValue(value: unknown): value is Value {
  return Array.isArray(value) ? value.every(isScalar) : isScalar(value);
}
