import * as v from 'valibot';
import { defineMethod, type Method } from '../../wire/frames.js';
import * as shapes from '../../wire/shapes.js';
import { PAGE_BYTES } from './pages.js';

export const MAX_DATAGRAM_BYTES = 64 * 1024;
export const PORT_NAME = /^[a-z0-9_][a-z0-9_.-]{0,63}$/;

const VERDICTS = ['taken', 'unbound', 'forbidden', 'busy'] as const;
export type Verdict = (typeof VERDICTS)[number];

/** `unknown`: the agent has no such connection, or none with this run of the one that asks. */
const RESETS = ['closed', 'stopped', 'unknown'] as const;
export type Reset = (typeof RESETS)[number];

/** Where one end of a connection stands. Both counts take the end of the data for one more byte. */
export interface Position {
  /** By its agent: what follows is to be sent again after a change of link. */
  readonly received: number;
  /** By its program: this moves the window. */
  readonly read: number;
  readonly reset: Reset | null;
}

/** Null is the end of the data. */
export interface Segment {
  readonly offset: number;
  readonly bytes: Uint8Array | null;
}

/** The caller draws it. */
interface Named {
  readonly id: number;
}

const id = shapes.natural;
const port = v.pipe(v.string(), v.regex(PORT_NAME));
const position = { received: shapes.natural, read: shapes.natural, reset: v.nullable(v.picklist(RESETS)) };
const bytesUpTo = (most: number) => v.custom<Uint8Array>((it) => it instanceof Uint8Array && it.length <= most);

/** May be repeated. */
export const OPEN: Method<Named & { readonly port: string }, Verdict> = defineMethod({
  name: 'unicast.open',
  lane: 'control',
  request: v.object({ id, port }),
  reply: v.picklist(VERDICTS),
});

/** The acknowledgement, the heartbeat, the reset, and the first word on a new link. */
export const SYNC: Method<Named & Position, Position> = defineMethod({
  name: 'unicast.sync',
  lane: 'control',
  request: v.object({ id, ...position }),
  reply: v.object(position),
});

/** The position of an agent that is stopping, and cannot wait for an answer. */
export const FAREWELL: Method<Named & Position, null> = defineMethod({
  ...SYNC,
  name: 'unicast.farewell',
  reply: v.null(),
});

export const SEGMENT: Method<Named & Segment, null> = defineMethod({
  name: 'unicast.segment',
  lane: 'data',
  request: v.object({ id, offset: shapes.natural, bytes: v.nullable(bytesUpTo(PAGE_BYTES)) }),
  reply: v.null(),
});

export const DATAGRAM: Method<{ readonly port: string; readonly bytes: Uint8Array }, Verdict> = defineMethod({
  name: 'unicast.datagram',
  lane: 'data',
  request: v.object({ port, bytes: bytesUpTo(MAX_DATAGRAM_BYTES) }),
  reply: v.picklist(VERDICTS),
});
