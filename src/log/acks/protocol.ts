// Statistical acknowledgement (LBRM §2.3): what a secondary log server says to the source of a stream.
import * as v from 'valibot';
import { STREAM_ID } from '../../transport/stream/redundant-paths.js';
import { SPANS } from '../../transport/stream/spans.js';
import { defineMethod, type Method } from '../../wire/frames.js';
import * as shapes from '../../wire/shapes.js';

/** An acker merges what comes sooner than this after its last acknowledgement, so a fast stream costs no more. */
export const ACK_EVERY_MS = 50;
/** How long the source takes answers to a selection. */
export const SELECTION_MS = 1000;

const EPOCH = { stream: STREAM_ID, epoch: shapes.natural };

/** Answers a selection. The reply says whether the caller is now a designated acker. */
export const VOLUNTEER: Method<{ stream: string; epoch: number }, boolean> = defineMethod({
  name: 'volunteer',
  lane: 'control',
  request: v.object(EPOCH),
  reply: v.boolean(),
});

/** `spans` have come since the acker's last report. With null, it resigns. */
const REPORT = v.object({ ...EPOCH, spans: v.nullable(SPANS) });

export const ACK: Method<v.InferOutput<typeof REPORT>, null> = defineMethod({
  name: 'log-ack',
  lane: 'control',
  request: REPORT,
  reply: v.null(),
});
