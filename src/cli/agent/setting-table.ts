// Every setting of the `agent` command. Its flag, variable and key are all spelt from its name here.
import type { DaemonConfig } from '../../node/config/config-file.js';
import { keyOf, LOG_FORMATS, LOG_LEVELS } from '../../node/config/daemon-options.js';
import { agentFlags } from '../catalog/shared-flags.js';
import { duration, oneOf, type Parameter, repeated, text, toggle, wholeNumber } from '../parameters.js';

export type SettingName = keyof DaemonConfig;

export interface Setting {
  /** How a variable holds it: as it is, as a yes or no, with commas or spaces between its values, or as JSON. */
  readonly form: 'text' | 'switch' | 'list' | 'json';
  readonly flag?: Parameter<unknown>;
  /** Where the flag is not called as the setting is. */
  readonly flagName?: string;
  /** Whether SIGHUP applies a change. */
  readonly reloads?: true;
}

export const SETTINGS: Readonly<Record<SettingName, Setting>> = {
  dir: { form: 'text', flag: agentFlags.dir },
  listen: {
    form: 'text',
    flag: text('HOST:PORT to listen on (default :7654, all interfaces); port 0 picks a free one'),
  },
  advertise: {
    form: 'list',
    flag: repeated('An address at which other agents reach this one; up to 4, which they try in order'),
  },
  outboundOnly: { form: 'switch', flag: toggle('Listen on nothing, as behind NAT; needs --join or --peer') },
  join: { form: 'list', flag: repeated('The address of any member; may be repeated') },
  peers: {
    form: 'list',
    flagName: 'peer',
    flag: repeated("An address to keep a link to and to join through, such as another site's gateway; may be repeated"),
  },
  relay: { form: 'switch', flagName: 'noRelay', flag: toggle('Carry nothing for other agents') },
  routeDepth: {
    form: 'text',
    flag: wholeNumber('Levels of other zones that the routing table tells apart, from 1 (default) to 16', 1),
  },
  attributes: {
    form: 'json',
    reloads: true,
    flagName: 'set',
    flag: repeated('k=v, an attribute of this host; may be repeated'),
  },
  attributesCommand: {
    form: 'text',
    reloads: true,
    flag: text('A shell command that prints attributes, as a JSON object or k=v lines'),
  },
  attributesInterval: { form: 'text', reloads: true, flag: duration('The pause between its runs (default 1m)') },
  attributesTimeout: { form: 'text', reloads: true, flag: duration('How long a run of it may take (default 10s)') },
  handlers: {
    form: 'json',
    reloads: true,
    flagName: 'handler',
    flag: repeated('NAME=COMMAND, a shell command that admins may run with "ask NAME"; may be repeated'),
  },
  buffers: { form: 'json' },
  stages: { form: 'list' },
  logServer: { form: 'switch', flag: toggle('Make this agent the first choice for keeping logged streams') },
  retention: { form: 'json' },
  datagrams: {
    form: 'switch',
    flag: toggle('Carry lateral streams as UDP inside the zone, on the port number of --listen'),
  },
  multicast: {
    form: 'list',
    flag: repeated('GROUP:PORT, an IP multicast group for lateral streams; implies --datagrams; may be repeated'),
  },
  lateral: { form: 'json' },
  metrics: { form: 'text', flag: text('HOST:PORT on which to serve Prometheus metrics and a health check') },
  logFormat: {
    form: 'text',
    reloads: true,
    flag: oneOf('text, json, or auto (default): text on a terminal and JSON lines elsewhere', LOG_FORMATS),
  },
  logLevel: {
    form: 'text',
    reloads: true,
    flag: oneOf('Log from this level up: info (default), warn or error', LOG_LEVELS),
  },
};

export const SETTING_NAMES = Object.keys(SETTINGS) as SettingName[];

export function variableOf(name: string): string {
  return `SELECTCAST_${keyOf(name).toUpperCase()}`;
}

export function flagNameOf(name: SettingName): string {
  return SETTINGS[name].flagName ?? name;
}

export function settingFlags(): Record<string, Parameter<unknown>> {
  return Object.fromEntries(
    SETTING_NAMES.flatMap((name) => {
      const { flag } = SETTINGS[name];
      return flag ? [[flagNameOf(name), flag]] : [];
    }),
  );
}
