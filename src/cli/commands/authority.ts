// Revoking, and the authority's own key.
import type { Agent, CallOptions } from '../../agent/api.js';
import { ConflictError, UsageError } from '../../base/errors.js';
import { parsePath } from '../../base/path.js';
import { fleetsOf, pemBlocks } from '../../identity/certificate.js';
import { type Authority, changePassphrase } from '../../node/authority.js';
import { replaceFile } from '../../node/files.js';
import { readTextFile } from '../../node/text-file.js';
import { EXIT } from '../exit-codes.js';
import { escapeControls, printResult, warn } from '../output.js';
import { newPassphrase, presentPassphrase, unlockAuthority } from '../passphrase.js';
import { type AgentFlags, reportChange, withAgent } from '../with-agent.js';

const MAX_NAMED = 10;

interface RevokeFlags extends AgentFlags {
  readonly path?: string;
  readonly authority?: string;
  readonly out?: string;
  readonly file?: string;
}

export async function runRevoke(flags: RevokeFlags): Promise<number> {
  const { path, authority, out, file } = flags;
  if (file !== undefined && (path ?? authority ?? out) === undefined) {
    const revocation = readTextFile(file);
    return withAgent(flags, async (agent, call) =>
      reportChange(flags, await agent.revoke(revocation, call), 'the revocation is in force'),
    );
  }
  if (file !== undefined || path === undefined || authority === undefined) {
    throw new UsageError('give either PATH and --authority, or --file with what "--out" has written');
  }
  const [canonical, opened] = [parsePath(path), await unlockAuthority(authority)];
  if (out !== undefined) return save(flags, out, await opened.revoke(canonical));
  return withAgent(flags, async (agent, call) =>
    reportChange(
      flags,
      await agent.revoke(await opened.revoke(canonical), call),
      `revoked the certificates issued so far for ${canonical}`,
    ),
  );
}

export async function runRotate({ authority, json }: { authority: string; json: boolean }): Promise<number> {
  const opened = await unlockAuthority(authority);
  const [, dropped] = fleetsOf(pemBlocks(opened.certificate, 'CERTIFICATE'));
  await opened.rotate();
  // No refusal: an authority that is kept away from the agents cannot know whether a retirement has spread.
  if (dropped !== undefined) {
    warn(
      `the key before the old one, ${dropped}, is now forgotten: if its retirement is still in a file, spread that with "revoke --file" before you issue; a host that still has its certificate needs a new folder`,
    );
  }
  printResult(
    json,
    { authority: opened.id },
    () =>
      `the authority has a new key, ${opened.id}, and the old one's certificates still work; issue every host and delegated authority again, then run "authority retire"`,
  );
  return EXIT.done;
}

export async function runRetire(
  flags: AgentFlags & { authority: string; out?: string; force: boolean },
): Promise<number> {
  const opened = await unlockAuthority(flags.authority);
  if (flags.out !== undefined) {
    const code = save(flags, flags.out, await opened.retire());
    warn('issue every host again, and spread this file, before the next "authority rotate"');
    return code;
  }
  return withAgent(flags, async (agent, call) => {
    if (!flags.force) await checkAllRenewed(agent, call, opened);
    await checkCanSpread(agent, call, opened);
    return reportChange(flags, await agent.revoke(await opened.retire(), call), "the authority's old key is retired");
  });
}

export async function runPassphrase({ authority, remove }: { authority: string; remove: boolean }): Promise<number> {
  const present = await presentPassphrase(authority);
  changePassphrase(authority, present, remove ? undefined : await newPassphrase());
  printResult(false, undefined, () =>
    escapeControls(`the key in ${authority} ${remove ? 'has no passphrase' : 'is under the new passphrase'}`),
  );
  return EXIT.done;
}

async function checkAllRenewed(agent: Agent, call: CallOptions, { id }: Authority): Promise<void> {
  const hosts = await agent.hosts({ ...call, all: true });
  const behind = [
    ...hosts.flatMap(({ path, certificate }) => (certificate?.authority === id ? [] : path)),
    ...hosts.unreachable,
  ];
  if (behind.length === 0) return;
  throw new ConflictError(
    `that would shut out hosts that are not known to have a certificate of the new key, such as ${behind.slice(0, MAX_NAMED).join(', ')}: issue them again, or give --force`,
  );
}

/** Asked before signing: once it has signed, the authority allows another `rotate`, which lets go of the old key. */
async function checkCanSpread(agent: Agent, call: CallOptions, { id }: Authority): Promise<void> {
  const { path, certificate } = await agent.status(call);
  if (certificate.authority === id) return;
  throw new UsageError(
    `this agent, ${path}, has no certificate of the new key, and so cannot retire the old one: issue it again, or use another`,
  );
}

function save({ json }: AgentFlags, file: string, revocation: string): number {
  replaceFile(file, revocation);
  printResult(json, { file }, () =>
    escapeControls(`wrote ${file}; it has no effect until "revoke --file" gives it to an agent`),
  );
  return EXIT.done;
}
