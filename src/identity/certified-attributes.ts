import { parseAttributes } from '../base/attributes.js';
import type { Attributes, Value } from '../base/value.js';

// Attributes as they stand in a certificate: name, value, name, value. Each item starts with a base-128 varint,
// `length * 8 + tag`. JSON would do, but it can swell 16 KiB past the size at which TLS refuses a certificate.
// Certificates outlive releases, so this encoding never changes.
const FALSE = 0;
const TRUE = 1;
const NUMBER = 2;
const TEXT = 3;
const BYTES = 4;
const LIST = 5;

export function encodeAttributes(attributes: Attributes): Buffer {
  return Buffer.concat([...attributes].flatMap(([name, value]) => [encode(name), encode(value)]));
}

function encode(value: Value): Buffer {
  if (typeof value === 'boolean') return header(value ? TRUE : FALSE, 0);
  if (typeof value === 'string') return sized(TEXT, Buffer.from(value));
  if (value instanceof Uint8Array) return sized(BYTES, value);
  if (typeof value === 'object') return Buffer.concat([header(LIST, value.length), ...value.map(encode)]);
  const double = Buffer.alloc(8);
  double.writeDoubleBE(value);
  return sized(NUMBER, double);
}

function sized(tag: number, bytes: Uint8Array): Buffer {
  return Buffer.concat([header(tag, bytes.length), bytes]);
}

function header(tag: number, length: number): Buffer {
  const digits: number[] = [];
  let rest = length * 8 + tag;
  for (; rest >= 0x80; rest >>>= 7) digits.push((rest & 0x7f) | 0x80);
  return Buffer.from([...digits, rest]);
}

/** Throws unless `bytes` hold attributes that a user could have set. */
export function decodeAttributes(bytes: Buffer): Attributes {
  let offset = 0;

  function take(length: number): Buffer {
    if (length > bytes.length - offset) throw new Error('its attributes are cut short');
    offset += length;
    return bytes.subarray(offset - length, offset);
  }

  function varint(): number {
    let value = 0;
    for (let shift = 0; shift < 21; shift += 7) {
      const digit = take(1).readUInt8();
      value |= (digit & 0x7f) << shift;
      if (digit < 0x80) return value;
    }
    throw new Error('an attribute is too long');
  }

  function item(mayBeList: boolean): unknown {
    const head = varint();
    const [tag, length] = [head & 7, head >>> 3];
    if (tag === FALSE || tag === TRUE) return tag === TRUE;
    if (tag === NUMBER && length === 8) return take(8).readDoubleBE();
    if (tag === TEXT) return take(length).toString();
    if (tag === BYTES) return take(length);
    if (tag === LIST && mayBeList) return Array.from({ length }, () => item(false));
    throw new Error('an attribute is of an unknown type');
  }

  const entries: [string, unknown][] = [];
  while (offset < bytes.length) entries.push([String(item(false)), item(true)]);
  return parseAttributes(Object.fromEntries(entries));
}
