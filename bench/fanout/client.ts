import type { Agent, startAgent } from 'selectcast';
import { eventually } from '../waiting.js';

export type AgentOptions = NonNullable<Parameters<typeof startAgent>[0]>;

export type Endpoint =
  | { readonly product: 'nats'; readonly server: string }
  | { readonly product: 'selectcast'; readonly options: AgentOptions };

export interface Daemon {
  readonly product: 'daemon';
  readonly dir: string;
}

/** The little that the benchmark needs of either product. */
export interface Client {
  readonly address: string;
  /** For what only SelectCast has. */
  readonly agent?: Agent;
  subscribe(
    topic: string,
    onMessage: (message: { readonly data: Uint8Array }) => void,
    onGap: (count: number) => void,
  ): Promise<unknown>;
  publish(topic: string, payload: Uint8Array): void;
  flush(): Promise<void>;
}

/** Loads only the product that it is asked for. */
export async function openClient(endpoint: Endpoint | Daemon): Promise<Client> {
  if (endpoint.product !== 'nats') {
    const library = await import('selectcast');
    const agent = await (endpoint.product === 'daemon'
      ? eventually('starting a daemon', () => library.connect({ dir: endpoint.dir }))
      : library.startAgent(endpoint.options));
    return {
      address: agent.address,
      agent,
      subscribe: (topic, onMessage, onGap) =>
        agent.subscribe(topic, { onMessage, onNotice: (notice) => notice.type === 'gap' && onGap(notice.count) }),
      publish: (topic, payload) => agent.publish(topic, payload),
      flush: () => agent.flush(),
    };
  }
  const { connect } = await import('@nats-io/transport-node');
  const nats = await connect({ servers: endpoint.server, ignoreClusterUpdates: true });
  return {
    address: endpoint.server,
    subscribe(topic, onMessage) {
      nats.subscribe(topic, { callback: (error, message) => void (error ?? onMessage(message)) });
      return nats.flush();
    },
    publish: (topic, payload) => nats.publish(topic, payload),
    flush: () => nats.flush(),
  };
}
