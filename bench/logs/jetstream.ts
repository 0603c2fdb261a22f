import { AckPolicy, DeliverPolicy, jetstreamManager, StorageType } from '@nats-io/jetstream';
import { connect, createInbox, type NatsConnection } from '@nats-io/transport-node';
import { eventually } from '../waiting.js';
import type { LogClient, Writer } from './client.js';

/** How many publishes may be unconfirmed, and how many messages a reader asks for at once. */
export const WINDOW = 16_000;
const ACK_EVERY = 1000;

export async function openJetStream(server: string): Promise<LogClient> {
  const nats = await connect({ servers: server, ignoreClusterUpdates: true });
  // A request that is made before the cluster has a leader is never answered.
  await eventually('electing a JetStream leader', () => jetstreamManager(nats, { timeout: 500 }));
  const manager = await jetstreamManager(nats, { timeout: 10_000 });
  return {
    address: server,
    async create(topic) {
      const config = { name: topic, subjects: [topic], storage: StorageType.File, num_replicas: 2 };
      await eventually('making a JetStream stream', () => manager.streams.add(config), 30_000);
      return pipelinedWriter(nats, topic);
    },
    async replay(topic, name, onData) {
      const info = await manager.consumers.add(topic, {
        durable_name: name,
        deliver_policy: DeliverPolicy.All,
        ack_policy: AckPolicy.All,
        max_ack_pending: -1,
        // Our reader's place has one copy too, and JetStream is spared a round of Raft for each delivery.
        num_replicas: 1,
      });
      let count = 0;
      const messages = await manager
        .jetstream()
        .consumers.getConsumerFromInfo(info)
        .consume({
          max_messages: WINDOW,
          callback(message) {
            onData(message.data);
            if (++count % ACK_EVERY === 0) message.ack();
          },
        });
      return () => messages.close();
    },
    listen(topic, onData) {
      nats.subscribe(topic, { callback: (error, message) => void (error ?? onData(message.data)) });
      return nats.flush();
    },
  };
}

/** Counts acknowledgements on one inbox, which spares JetStream the promise and the timer that its client gives each. */
function pipelinedWriter(nats: NatsConnection, topic: string): Writer {
  const options = { reply: createInbox() };
  let unconfirmed = 0;
  let waiter: { readonly level: number; readonly resolve: () => void } | undefined;
  nats.subscribe(options.reply, {
    callback(error, ack) {
      if (error || !ack.string().startsWith('{"stream"'))
        throw new Error(`JetStream refused: ${error ?? ack.string()}`);
      if (--unconfirmed === waiter?.level) waiter.resolve();
    },
  });
  const downTo = async (level: number): Promise<void> => {
    if (unconfirmed <= level) return;
    await new Promise<void>((resolve) => {
      waiter = { level, resolve };
    });
  };
  return {
    write(payload) {
      // The client holds on to what it is given.
      nats.publish(topic, Buffer.from(payload), options);
      return ++unconfirmed < WINDOW;
    },
    drained: () => downTo(WINDOW / 2),
    flush: () => downTo(0),
  };
}
