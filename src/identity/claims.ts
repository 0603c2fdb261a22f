import { CertificateError, messageOf } from '../base/errors.js';
import { isCanonicalPath, ROOT } from '../base/path.js';
import { decodeAttributes, encodeAttributes } from './certified-attributes.js';
import type { Member, Right } from './member.js';

/** What the authority vouches for. */
export type Claims = Pick<Member, 'path' | 'rights' | 'attributes' | 'issue'>;

const SCHEME = 'selectcast:';

/** Rises only for a change that older agents must not ignore: they skip fields and rights that they do not know. */
const FORMAT = 1;

/**
 * Claims travel as one URI subject alternative name, which node:crypto can read with no ASN.1 library:
 *
 *     selectcast:/eu/ams/web1?format=1&issue=1767225600000&rights=send+admin&attributes=<base64url>
 */
export function claimsToUri({ path, rights, attributes, issue }: Claims): string {
  const fields = new URLSearchParams({ format: String(FORMAT), issue: String(issue), rights: [...rights].join(' ') });
  if (attributes.size > 0) fields.set('attributes', encodeAttributes(attributes).toString('base64url'));
  return `${SCHEME}${path}?${fields}`;
}

/** `altNames` is the list as node:crypto prints it. It escapes commas inside a name, so splitting is safe. */
export function claimsFromAltNames(altNames: string | undefined, isAuthority = false): Claims {
  const prefix = `URI:${SCHEME}`;
  const [uri, ...others] = (altNames ?? '').split(', ').filter((name) => name.startsWith(prefix));
  if (uri === undefined || others.length > 0) throw new CertificateError('the certificate does not name one host');

  const [path = '', query] = uri.slice(prefix.length).split('?', 2);
  const fields = new URLSearchParams(query);
  const format = Number(fields.get('format'));
  if (format > FORMAT) {
    throw new CertificateError(`the certificate is in format ${format}, from a newer SelectCast; upgrade this host`);
  }
  try {
    if (format !== FORMAT) throw new Error('it names no format');
    if (!isCanonicalPath(path) || (path === ROOT && !isAuthority)) throw new Error('its path cannot name a host');
    const issue = fields.get('issue') ?? '';
    if (!/^\d{1,15}$/.test(issue)) throw new Error('it has no order of issue');
    return {
      path,
      issue: Number(issue),
      rights: rightsAmong((fields.get('rights') ?? '').split(' ')),
      attributes: decodeAttributes(Buffer.from(fields.get('attributes') ?? '', 'base64url')),
    };
  } catch (cause) {
    throw new CertificateError(`the certificate is malformed: ${messageOf(cause)}`, { cause });
  }
}

/** The rights that `names` grant, with those that they imply. */
export function rightsAmong(names: readonly string[]): ReadonlySet<Right> {
  if (names.includes('admin')) return new Set(['send', 'admin']);
  return new Set(names.includes('send') ? ['send'] : []);
}
