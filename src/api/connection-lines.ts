// A connection on the socket: both sides write the same lines, and both always read them. The window is the programs'.

import type { End } from '../transport/unicast/pipe.js';
import { asBuffer } from '../wire/codec.js';
import * as field from './fields.js';
import { type ConnectionLine, reviveBytes } from './json.js';

/** Turns what one end says into lines. */
export function lineWriter(write: (line: ConnectionLine) => void): Omit<End, 'close'> {
  return {
    data: (bytes) => write({ type: 'data', base64: asBuffer(bytes).toString('base64') }),
    eof: () => write({ type: 'eof' }),
    read: (count) => write({ type: 'read', count }),
  };
}

const lineType = field.oneOf(['data', 'eof', 'read']);

/** Throws a UsageError for a line that is none of those. */
export function readLine(line: Record<string, unknown>, end: Omit<End, 'close'>): void {
  const type = lineType(line.type, 'type');
  if (type === 'data') end.data(reviveBytes({ base64: field.text(line.base64, 'base64') }) as Uint8Array);
  else if (type === 'read') end.read(field.count(line.count, 'count'));
  else end.eof();
}
