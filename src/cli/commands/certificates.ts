import { join, resolve } from 'node:path';
import { UsageError } from '../../base/errors.js';
import { parsePath } from '../../base/path.js';
import type { Value } from '../../base/value.js';
import { rightsAmong } from '../../identity/claims.js';
import { openIdentity } from '../../identity/credentials.js';
import type { Right } from '../../identity/member.js';
import { readIdentity } from '../../node/agent-folder.js';
import { initAuthority } from '../../node/authority.js';
import { hasKeyFile } from '../../node/key-file.js';
import { parseAssignments } from '../assignments.js';
import { EXIT } from '../exit-codes.js';
import { escapeControls, printResult, warn } from '../output.js';
import { newPassphrase, unlockAuthority } from '../passphrase.js';
import { formatAttributes, formatTable } from '../table.js';

interface IssueFlags {
  readonly path?: string;
  readonly authority: string;
  readonly out: string;
  readonly rights?: string;
  readonly attr: string[];
  readonly zones?: string;
  readonly valid?: number;
  readonly delegate: boolean;
  readonly passphrase: boolean;
  readonly json: boolean;
}

interface Folder {
  readonly path: string;
  readonly dir: string;
  readonly attributes: Record<string, Value>;
}

export async function runInit({
  authority,
  passphrase,
  json,
}: {
  authority: string;
  passphrase: boolean;
  json: boolean;
}): Promise<number> {
  await initAuthority(authority, passphrase ? await newPassphrase() : undefined);
  printResult(json, { dir: resolve(authority) }, () =>
    escapeControls(`created the fleet's authority in ${authority}; keep it private, and admit hosts with "issue"`),
  );
  return EXIT.done;
}

export async function runIssue(flags: IssueFlags): Promise<number> {
  const rights = parseRights(flags.rights ?? 'send');
  if (flags.delegate) return delegate(flags, rights);
  if (flags.passphrase)
    throw new UsageError('--passphrase goes with --delegate: an agent has to read its key unattended');
  const { valid } = flags;
  const folders = await planFolders(flags);
  const authority = await unlockAuthority(flags.authority);
  for (const { path, dir, attributes } of folders) authority.check(path, { rights, attributes, valid, dir });
  for (const { path, dir, attributes } of folders) {
    const isReplaced = hasKeyFile(dir, 'identity');
    const dropped = isReplaced ? droppedFrom(dir, rights, attributes) : [];
    await authority.issue(path, { rights, attributes, valid, dir });
    if (isReplaced) warn(`replaced the certificate in ${dir}; an agent that runs there loads it`);
    if (dropped.length > 0) {
      warn(`${path} has lost ${dropped.join(' and ')}; to keep what it had, issue again with --rights and --attr`);
    }
  }

  const issued = folders.map(({ path, dir, attributes }) => ({ path, dir: resolve(dir), rights, attributes }));
  printResult(flags.json, flags.zones === undefined ? issued[0] : issued, () =>
    formatTable([
      ['HOST', 'FOLDER', 'RIGHTS', 'CERTIFIED ATTRIBUTES'],
      ...folders.map(({ path, dir, attributes }) => [
        path,
        dir,
        rights.join(',') || 'none',
        formatAttributes(attributes),
      ]),
    ]),
  );
  return EXIT.done;
}

/** What the folder's certificate grants, and the next one will not. */
function droppedFrom(dir: string, rights: readonly Right[], attributes: Folder['attributes']): string[] {
  try {
    const { member } = openIdentity(readIdentity(dir)).signer;
    const names = Object.keys(attributes).map((name) => name.toLowerCase());
    const isKept = (right: Right): boolean => rights.includes(right) || rights.includes('admin');
    return [
      ...[...member.rights].filter((right) => !isKept(right)).map((right) => `the ${right} right`),
      ...[...member.attributes.keys()].filter((name) => !names.includes(name)).map((name) => `the attribute ${name}`),
    ];
  } catch {
    // A damaged certificate is one reason to issue another.
    return [];
  }
}

async function delegate(flags: IssueFlags, rights: Right[]): Promise<number> {
  const { path, out: dir, valid } = flags;
  if (path === undefined || flags.zones !== undefined || flags.attr.length > 0) {
    throw new UsageError('--delegate takes the path of one zone, such as /eu, and neither --zones nor --attr');
  }
  const [zone, authority] = [parsePath(path), await unlockAuthority(flags.authority)];
  await authority.delegate(zone, {
    rights,
    valid,
    dir,
    passphrase: flags.passphrase ? await newPassphrase() : undefined,
  });
  printResult(flags.json, { zone, dir: resolve(dir), rights }, () =>
    escapeControls(`created an authority for ${zone} in ${dir}, which may grant: ${rights.join(', ') || 'no right'}`),
  );
  return EXIT.done;
}

async function planFolders({ path, zones, out, attr }: IssueFlags): Promise<Folder[]> {
  const attributes = parseAssignments(attr, warn);
  if (path !== undefined && zones === undefined) return [{ path: parsePath(path), dir: out, attributes }];
  if (path !== undefined || zones === undefined) {
    throw new UsageError("give either a host's path, such as /eu/ams/web1, or --zones FILE");
  }
  const { readZonesFile } = await import('../../node/zones-file.js');
  // No path is both a host and a zone, so no agent's folder lies inside another's.
  return readZonesFile(zones).map((host) => ({
    path: host.path,
    dir: join(out, host.path),
    attributes: { ...host.attributes, ...attributes },
  }));
}

function parseRights(text: string): Right[] {
  const words = text.split(',').map((word) => word.trim().toLowerCase());
  if (words.join() === 'none') return [];
  if (words.every((word) => word === 'send' || word === 'admin')) return [...rightsAmong(words)];
  throw new UsageError(`--rights takes send, admin, send,admin or none, not ${JSON.stringify(text)}`);
}
