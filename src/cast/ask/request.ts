// Calling a handler, which is the same in an agent and in its client.
import { isPending } from '../../base/time.js';
import type { Message } from '../message.js';
import type { Handler, HandlerRequest, HandlerResult } from './types.js';

/** Plain fields and bound methods, so that a handler can take it apart. */
export function requestOf(message: Message, handler: string, signal: AbortSignal): HandlerRequest {
  const { id, from, topic, delivery, layer, serial, data } = message;
  const [text, json] = [message.text.bind(message), message.json.bind(message)];
  return { id, from, topic, delivery, layer, serial, data, text, json, handler, signal };
}

/** A result that is there at once is read at once: the handler's next run may reuse its buffer. */
export async function readResult<T>(
  handler: Handler,
  request: HandlerRequest,
  read: (result: HandlerResult | undefined) => T,
): Promise<T> {
  const returned = handler(request);
  return read((isPending(returned) ? await returned : returned) as HandlerResult | undefined);
}
