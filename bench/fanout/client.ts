import type { Agent, startAgent } from 'selectcast';

export type AgentOptions = NonNullable<Parameters<typeof startAgent>[0]>;

export type Endpoint =
  | { readonly product: 'nats'; readonly server: string }
  | { readonly product: 'selectcast'; readonly options: AgentOptions };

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
export async function openClient(endpoint: Endpoint): Promise<Client> {
  if (endpoint.product === 'selectcast') {
    const agent = await (await import('selectcast')).startAgent(endpoint.options);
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
