import type { TopicEvent } from '../protocol.js';
import { follow } from './client.js';
import { byId, counted, element, fill, onSubmit } from './dom.js';

const MOST_SHOWN = 200;

/** A topic's messages, the newest first. */
export class Messages {
  readonly #input = byId<HTMLInputElement>('topic');
  readonly #list = byId('messages');
  #listening: AbortController | undefined;
  #isSubscribed = false;

  constructor() {
    onSubmit('topic-form', () => (this.#listening ? this.#stop() : this.#listen(this.#input.value.trim())));
    this.#input.addEventListener('input', () => this.#stop());
  }

  #listen(topic: string): void {
    this.#listening = new AbortController();
    fill(this.#list);
    fill(byId('listen'), 'Stop');
    fill(byId('listening'), 'subscribing…');
    void follow(
      'topic',
      { topic },
      {
        signal: this.#listening.signal,
        onEvent: (event) => this.#show(event),
        onBreak: (refusal) => {
          if (this.#isSubscribed) this.#note('Interrupted: messages from here on are missed until the agent is back');
          this.#isSubscribed = false;
          fill(byId('listening'), 'waiting…');
          if (!refusal?.isFinal) return;
          this.#note(refusal.message);
          this.#stop();
        },
      },
    );
  }

  #stop(): void {
    this.#listening?.abort();
    this.#listening = undefined;
    this.#isSubscribed = false;
    fill(byId('listen'), 'Listen');
    fill(byId('listening'));
  }

  #show(event: TopicEvent): void {
    if (event.type === 'note') this.#note(event.text);
    else if (event.type === 'subscribed') {
      this.#isSubscribed = true;
      fill(byId('listening'), 'listening');
      if (event.unreachable.length > 0) this.#note(`Not yet known to ${event.unreachable.join(', ')}`);
    } else {
      const { atMs, topic, from, excerpt, bytes, isText, isCut } = event;
      const time = element('time', '', new Date(atMs).toLocaleTimeString('en-GB'));
      const head = element('p', 'quiet', element('b', '', topic ?? ''), element('span', '', from), time);
      const size = `${counted(bytes, 'byte')}${isText ? '' : ', in hexadecimal'}${isCut ? '; this is the start' : ''}`;
      this.#add(
        element('li', '', head, element('pre', '', excerpt), (isCut || !isText) && element('p', 'quiet', size)),
      );
    }
  }

  #note(text: string): void {
    this.#add(element('li', '', element('pre', 'warning', text)));
  }

  #add(item: HTMLElement): void {
    this.#list.prepend(item);
    if (this.#list.childElementCount > MOST_SHOWN) this.#list.lastElementChild?.remove();
  }
}
