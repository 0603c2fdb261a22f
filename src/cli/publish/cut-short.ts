import type { Stream } from '../../agent/api.js';
import { RemoteStream } from '../../api/remote-stream.js';
import { plural, printJson, warn } from '../output.js';

/** Says how far a `publish` that has failed had come, so that a script can resume. */
export function reportCutShort(stream: Stream, written: number, json: boolean): void {
  if (written === 0) return;
  const taken = stream instanceof RemoteStream ? stream.taken : 0;
  warn(
    `stopped after ${plural(written, 'message')}, of which the agent is known to have taken ${taken}; it is not known how many were delivered`,
  );
  if (json) printJson({ topic: stream.topic, complete: false, written, taken });
}
