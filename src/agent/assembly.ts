import { NO_ADDRESS } from '../base/address.js';
import { UsageError } from '../base/errors.js';
import type { Attributes } from '../base/value.js';
import type { World } from '../base/world.js';
import { Admission } from '../cast/admission.js';
import { Asking } from '../cast/ask/asking.js';
import { Handlers } from '../cast/ask/handlers.js';
import { Responder } from '../cast/ask/responder.js';
import { startLateral } from '../cast/home-zone.js';
import { LiveQueries } from '../cast/live-queries.js';
import { Multicast } from '../cast/multicast.js';
import { Routing } from '../cast/routing.js';
import { type Streaming, startStreaming } from '../cast/streaming.js';
import { Subscriptions } from '../cast/subscriptions.js';
import { Catalog } from '../directory/catalog.js';
import type { Context } from '../directory/context.js';
import { Directory } from '../directory/directory.js';
import { Installer } from '../directory/installer.js';
import { Tables } from '../directory/tables.js';
import { Tenure } from '../directory/tenure.js';
import { Keyring } from '../identity/keyring.js';
import type { Credentials } from '../identity/member.js';
import { Durables } from '../log/durable/durables.js';
import { LogService } from '../log/logs.js';
import { RetainedSends } from '../log/retained/sends.js';
import { Taker } from '../log/retained/taker.js';
import type { Lateral } from '../transport/lateral/lateral.js';
import { Links } from '../transport/links.js';
import { RefusalCounter } from '../transport/refusals.js';
import { Overlay } from '../transport/relay/overlay.js';
import type { Interceptor } from '../transport/stage.js';
import type { MessageCounters } from '../transport/stream/topology.js';
import { Unicast } from '../transport/unicast/unicast.js';
import { type Buffers, parseBuffers, parseRetention, type RetentionOptions } from './buffers.js';
import { checkDates } from './certificate.js';
import { Examiner } from './examiner.js';
import { HostState } from './host-state.js';
import { type LateralOptions, parseLateral } from './lateral-options.js';

export interface AgentConfig {
  readonly credentials: Credentials;
  readonly join: readonly string[];
  readonly attributes: Attributes;
  /** SQL by name. */
  readonly builtinQueries: ReadonlyMap<string, string>;
  readonly openedRecords?: Context['openedRecords'];
  readonly stages?: readonly Interceptor[] | undefined;
  readonly buffers?: Buffers | undefined;
  /** Makes this agent the first choice for keeping logs. */
  readonly logServer?: boolean | undefined;
  readonly retention?: RetentionOptions | undefined;
  readonly lateral?: LateralOptions | undefined;
  /** Addresses to keep a link to. They are joined through, too. */
  readonly peers?: readonly string[] | undefined;
  /** False keeps others' traffic from being relayed through this agent. */
  readonly relay?: boolean | undefined;
  /** How many levels of other zones its routing table tells apart: 1 unless given. */
  readonly routeDepth?: number | undefined;
}

export interface Parts extends Streaming {
  readonly state: HostState;
  readonly links: Links;
  readonly overlay: Overlay;
  readonly unicast: Unicast;
  readonly refusals: RefusalCounter;
  readonly counters: MessageCounters;
  readonly directory: Directory;
  readonly installer: Installer;
  readonly subscriptions: Subscriptions;
  readonly multicast: Multicast;
  readonly lateral: Lateral | undefined;
  readonly logs: LogService;
  readonly durables: Durables;
  readonly retained: RetainedSends;
  readonly taker: Taker;
  readonly handlers: Handlers;
  readonly asking: Asking;
  readonly queries: LiveQueries;
  readonly examiner: Examiner;
}

/** Builds an agent from the links up. It reads the agent's folder, and sends nothing yet. */
export function assemble(world: World, config: AgentConfig, onEvicted: (error: Error) => void): Parts {
  const { peers = [] } = config;
  const credentials = new Keyring(config.credentials);
  const join = [...new Set([...config.join, ...peers])];
  const { member } = credentials.signer;
  checkDates(member, world.clock.wallMs());
  const buffers = parseBuffers(config.buffers);
  const retention = parseRetention(config.retention);
  if (config.logServer && !world.logDisk) throw new UsageError('a log server needs a folder');
  const state = new HostState(world, config.attributes, member.attributes);

  const instance = Math.floor(world.random() * 2 ** 48);
  const refusals = new RefusalCounter(world.clock, world.log);
  const links = new Links({
    world,
    credentials,
    instance,
    refusals,
    interceptors: config.stages ?? [],
    queueBytes: buffers.link,
  });

  const overlay = new Overlay({
    world,
    credentials,
    links,
    self: member.path,
    // Nobody can dial an outbound-only agent, so it holds on to its ways in.
    standing: world.network.address === NO_ADDRESS ? join : peers,
    depth: config.routeDepth ?? 1,
    carries: config.relay ?? true,
  });

  const self = { path: member.path, address: world.network.address };
  const tables = new Tables(member.path, world.clock);
  const catalog = new Catalog(tables.root, config.builtinQueries, world.log);
  const directory = new Directory(
    {
      world,
      credentials,
      self,
      instance,
      links,
      refusals,
      tables,
      catalog,
      tenure: new Tenure(world.clock),
      openedRecords: config.openedRecords,
    },
    { join, incarnation: state.incarnation, attributes: state.attributes, onEvicted },
  );

  directory.own.isLogServer = config.logServer ?? false;

  const counters = {
    received: 0,
    delivered: 0,
    forwarded: 0,
    duplicates: 0,
    dropped: 0,
    repaired_nak: 0,
    repaired_lateral: 0,
    naks: 0,
  };
  const subscriptions = new Subscriptions(directory, buffers.subscriber);
  const admission = new Admission(directory, subscriptions, counters);
  const cast = { directory, routing: new Routing(directory), admission, counters };
  const handlers = new Handlers(cast, subscriptions);
  const store = { bytes: buffers.repair, ageMs: buffers.repairAge };
  const streaming = startStreaming(cast, subscriptions, () => logs, store, buffers.subscriber);
  const logs: LogService = new LogService(cast, streaming.station, subscriptions, retention);
  const multicast = new Multicast(cast);
  const { datagrams } = world;
  const lateral =
    datagrams && startLateral(cast, subscriptions, streaming.station, datagrams, parseLateral(config.lateral));

  return {
    state,
    links,
    overlay,
    unicast: new Unicast({ world, links, refusals, self: member.path }),
    refusals,
    counters,
    directory,
    installer: new Installer(directory),
    subscriptions,
    multicast,
    lateral,
    ...streaming,
    logs,
    durables: new Durables(logs),
    retained: new RetainedSends(logs, multicast),
    taker: new Taker(logs),
    handlers,
    asking: new Asking(cast, new Responder(cast, handlers)),
    queries: new LiveQueries(cast),
    examiner: new Examiner(directory, join),
  };
}
