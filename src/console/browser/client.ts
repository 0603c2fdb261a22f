import type { Calls, Feeds } from '../protocol.js';

const RETRY_MS = 1000;
/** Asking again would get the same answer. */
const FINAL_CODES = ['token', 'usage', 'limit', 'permission'];

class Refusal extends Error {
  readonly isFinal: boolean;

  constructor({ code, message }: { code: string; message: string }) {
    super(message);
    this.isFinal = FINAL_CODES.includes(code);
  }
}

// The token leaves the address bar at once. Unlike a cookie, this storage is not shared with other ports of loopback.
const linked = new URLSearchParams(location.search).get('token');
if (linked) sessionStorage.setItem('token', linked);
history.replaceState(null, '', '/');
const authorization = `Bearer ${encodeURIComponent(sessionStorage.getItem('token') ?? '')}`;

async function post(name: string, given: unknown, signal?: AbortSignal): Promise<Response> {
  const request = { method: 'POST', headers: { authorization }, body: JSON.stringify(given), signal };
  const response = await fetch(`/api/${name}`, request).catch(() => {
    throw new Error('the console does not answer');
  });
  if (!response.ok) throw new Refusal((await response.json()).error);
  return response;
}

export async function call<Name extends keyof Calls>(
  name: Name,
  given: Calls[Name]['given'],
): Promise<Calls[Name]['result']> {
  return (await post(name, given)).json();
}

export interface Follower<Event> {
  readonly signal: AbortSignal;
  onEvent(event: Event): void;
  /** The feed is opened again, unless the cause is a final refusal. */
  onBreak(refusal: Refusal | undefined): void;
}

export async function follow<Name extends keyof Feeds>(
  name: Name,
  given: Feeds[Name]['given'],
  { signal, onEvent, onBreak }: Follower<Feeds[Name]['event']>,
): Promise<void> {
  while (!signal.aborted) {
    let refusal: Refusal | undefined;
    try {
      for await (const line of linesOf(await post(name, given, signal))) onEvent(JSON.parse(line));
    } catch (error) {
      if (error instanceof Refusal) refusal = error;
    }
    if (signal.aborted) return;
    onBreak(refusal);
    if (refusal?.isFinal) return;
    await new Promise((resolve) => setTimeout(resolve, RETRY_MS));
  }
}

async function* linesOf({ body }: Response): AsyncGenerator<string> {
  if (!body) return;
  const reader = body.pipeThrough(new TextDecoderStream()).getReader();
  try {
    let rest = '';
    for (let read = await reader.read(); !read.done; read = await reader.read()) {
      const lines = (rest + read.value).split('\n');
      rest = lines.pop() ?? '';
      yield* lines;
    }
  } finally {
    await reader.cancel();
  }
}
