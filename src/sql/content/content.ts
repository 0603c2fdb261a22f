import { type Fields, parseFields } from './fields.js';
import { parseXml, type XmlDocument } from './xml.js';

/** One message. It is parsed lazily, and at most once in each format, however many filters look at it. */
export class Content {
  readonly topic: string | null;
  readonly #bytes: Uint8Array;
  #fields: Fields | null | undefined;
  #xml: XmlDocument | null | undefined;

  constructor(bytes: Uint8Array, topic: string | null) {
    this.#bytes = bytes;
    this.topic = topic;
  }

  get byteLength(): number {
    return this.#bytes.length;
  }

  /** Null unless the message is a JSON or MessagePack object. */
  get fields(): Fields | null {
    if (this.#fields === undefined) this.#fields = parseFields(this.#bytes);
    return this.#fields;
  }

  /** Null unless the message is XML. */
  get xml(): XmlDocument | null {
    if (this.#xml === undefined) this.#xml = parseXml(this.#bytes);
    return this.#xml;
  }
}

const contents = new WeakMap<Uint8Array, Content>();

/** The same `Content` for as long as these very bytes live. They must not change. */
export function contentOf(bytes: Uint8Array, topic: string | null): Content {
  let content = contents.get(bytes);
  if (content?.topic !== topic) {
    content = new Content(bytes, topic);
    contents.set(bytes, content);
  }
  return content;
}
