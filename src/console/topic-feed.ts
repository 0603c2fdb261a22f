import { isUtf8 } from 'node:buffer';
import type { Agent, CallOptions, Message, Notice } from '../agent/api.js';
import { asBuffer } from '../wire/codec.js';
import type { Feed } from './feed.js';
import type { TopicEvent } from './protocol.js';

const MAX_PER_SECOND = 50;
const TEXT_BYTES = 2048;
const BINARY_BYTES = 64;

/** Shows a topic for as long as the page listens. What nobody could read anyway is only counted. */
export async function followTopic(
  agent: Agent,
  topic: string,
  feed: Feed<TopicEvent>,
  call: CallOptions,
): Promise<void> {
  let offered = 0;
  const hasRoom = (): boolean => ++offered <= MAX_PER_SECOND;
  const subscription = await agent.subscribe(topic, {
    ...call,
    onNotice: (notice) => void (hasRoom() && feed.send({ type: 'note', text: describe(notice) })),
  });
  void feed.ended.then(() => subscription.close()).catch(() => {});
  feed.send({ type: 'subscribed', unreachable: subscription.unreachable });

  const everySecond = setInterval(() => {
    const left = offered - MAX_PER_SECOND;
    if (left > 0) feed.send({ type: 'note', text: `${left} more in that second, not shown` });
    offered = 0;
  }, 1000);
  try {
    for await (const message of subscription) if (hasRoom()) feed.send(eventOf(message));
  } finally {
    clearInterval(everySecond);
  }
}

function eventOf({ from, topic, data }: Message): TopicEvent {
  const isText = isUtf8(data);
  const start = asBuffer(data).subarray(0, isText ? TEXT_BYTES : BINARY_BYTES);
  // As a stream, the decoder holds back a character that the cut has split.
  const excerpt = isText ? new TextDecoder().decode(start, { stream: true }) : start.toString('hex');
  const isCut = start.length < data.length;
  return { type: 'message', atMs: Date.now(), from, topic, bytes: data.length, excerpt, isText, isCut };
}

function describe(notice: Notice): string {
  if (notice.type === 'gap') return `${notice.count} from ${notice.from} lost`;
  if (notice.type === 'silent') return `${notice.from} has gone silent`;
  return `layers from ${notice.from} are now ${notice.intact.join(', ')}`;
}
