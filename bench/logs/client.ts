import type { Endpoint } from '../fanout/client.js';

export type OnData = (data: Uint8Array) => void;

/** The little that the benchmark needs of either product's log. */
export interface LogClient {
  readonly address: string;
  /** Makes a log with two copies. The writer that it gives is the only one. */
  create(topic: string): Promise<Writer>;
  /** Reads from the oldest message under a new durable name, and acknowledges. Gives a function that ends that. */
  replay(topic: string, name: string, onData: OnData): Promise<() => Promise<unknown>>;
  /** An ordinary subscription, which does not wait for the log. */
  listen(topic: string, onData: OnData): Promise<unknown>;
}

export interface Writer {
  /** After false, await `drained`. */
  write(payload: Uint8Array): boolean;
  drained(): Promise<void>;
  /** Resolves when every message so far has been confirmed. */
  flush(): Promise<void>;
}

/** Loads only the product that it is asked for. */
export async function openLogClient(endpoint: Endpoint): Promise<LogClient> {
  if (endpoint.product === 'nats') return (await import('./jetstream.js')).openJetStream(endpoint.server);
  const agent = await (await import('selectcast')).startAgent(endpoint.options);
  return {
    address: agent.address,
    async create(topic) {
      const stream = await agent.stream(topic, { delivery: 'logged' });
      return {
        write: (payload) => stream.write(payload),
        drained: () => stream.drained(),
        async flush() {
          await stream.flush({ timeout: 60_000 });
          if (stream.keepers.length !== 2) throw new Error(`${topic} is kept by ${stream.keepers}, and not by two`);
        },
      };
    },
    async replay(topic, durable, onData) {
      const subscription = await agent.subscribe(topic, {
        durable,
        from: 'oldest',
        onMessage: ({ data }) => onData(data),
      });
      return () => subscription.close();
    },
    listen: (topic, onData) => agent.subscribe(topic, { onMessage: ({ data }) => onData(data) }),
  };
}
