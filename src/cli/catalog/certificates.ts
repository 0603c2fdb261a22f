// Commands that need the authority.
import { type CommandGroup, command } from '../command-line.js';
import { duration, repeated, required, text, toggle } from '../parameters.js';
import { agentFlags, json } from './shared-flags.js';

const passphrase = toggle("Keep the new authority's key under a passphrase: typed, or SELECTCAST_NEW_PASSPHRASE");
const folder = required(text("The authority's folder"));
const out = text('Write the revocation to this file, for an authority that is kept away from any agent');

export const init = command({
  name: 'init',
  summary: "Create a fleet's authority",
  details: 'Whoever holds the folder can admit hosts. Agents never need it, so keep it offline.',
  positionals: { authority: required(text('The folder to create it in')) },
  flags: { passphrase, json },
  examples: ['init ./authority', 'init ./authority --passphrase'],
  run: async (values) => (await import('../commands/certificates.js')).runInit(values),
});

export const issue = command({
  name: 'issue',
  summary: "Make an agent's folder, with its key and certificate",
  positionals: { path: text("The host's path, such as /eu/ams/web1") },
  flags: {
    authority: required(text("The authority's folder")),
    out: required(text('The folder to make; with --zones, the folder to make them in')),
    rights: text('send (the default), admin, send,admin or none'),
    attr: repeated('k=v that the host cannot change; may be repeated'),
    zones: text('A zones file, in place of PATH: one folder for each of its hosts'),
    valid: duration('For how long, such as 365d (default ten years)'),
    delegate: toggle('Make an authority for the zone at PATH, which may grant --rights'),
    passphrase,
    json,
  },
  examples: [
    'issue /eu/ams/web1 --authority ./authority --out ./web1 --attr role=web',
    'issue /ops/laptop --authority ./authority --out ./laptop --rights admin',
    'issue --zones fleet.yaml --authority ./authority --out ./hosts',
    'issue /eu --delegate --authority ./authority --out ./eu-authority',
  ],
  run: async (values) => (await import('../commands/certificates.js')).runIssue(values),
});

export const revoke = command({
  name: 'revoke',
  summary: "Shut out a host's certificates so far, or a delegated authority's",
  details: 'Any agent but the revoked one can spread it. A certificate that is issued afterwards is good.',
  positionals: { path: text("The host's path, or the zone of a delegated authority") },
  flags: { authority: text("The authority's folder"), out, file: text('Spread what --out has written'), ...agentFlags },
  examples: [
    'revoke /eu/ams/web1 --authority ./authority',
    'revoke /eu/ams/web1 --authority ./authority --out web1.revoked',
    'revoke --file web1.revoked',
  ],
  run: async (values) => (await import('../commands/authority.js')).runRevoke(values),
});

export const authority: CommandGroup = {
  name: 'authority',
  summary: "Replace the authority's key, or change its passphrase",
  details: 'To replace the key: rotate, issue every host again, retire.',
  examples: ['authority rotate ./authority', 'authority retire ./authority'],
  commands: [
    command({
      name: 'rotate',
      summary: "Take a new key, beside which the old one's certificates go on working",
      positionals: { authority: folder },
      flags: { json },
      examples: ['authority rotate ./authority'],
      run: async (values) => (await import('../commands/authority.js')).runRotate(values),
    }),
    command({
      name: 'retire',
      summary: 'Revoke all that the old key has issued',
      details: 'With --out, nothing checks that every host has a certificate of the new key.',
      positionals: { authority: folder },
      flags: { force: toggle('Also if that shuts hosts out'), out, ...agentFlags },
      examples: ['authority retire ./authority'],
      run: async (values) => (await import('../commands/authority.js')).runRetire(values),
    }),
    command({
      name: 'passphrase',
      summary: 'Set, change or remove the passphrase of the key',
      details:
        'Away from a terminal, give the present one as SELECTCAST_PASSPHRASE and the new one as SELECTCAST_NEW_PASSPHRASE.',
      positionals: { authority: folder },
      flags: { remove: toggle('Keep the key in the clear') },
      examples: ['authority passphrase ./authority'],
      run: async (values) => (await import('../commands/authority.js')).runPassphrase(values),
    }),
  ],
};
