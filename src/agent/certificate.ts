// The agent's own certificate over the years.
import { CertificateError } from '../base/errors.js';
import { detach, HOUR_MS } from '../base/time.js';
import type { World } from '../base/world.js';
import { resignQueries } from '../directory/query-record.js';
import { BACKDATE_MS } from '../identity/certificate.js';
import type { Credentials, Member } from '../identity/member.js';
import { rootOf } from '../identity/revocation.js';
import type { Parts } from './assembly.js';

const DAY_MS = 24 * HOUR_MS;
const WARNING_MS = 90 * DAY_MS;

export interface CertificateInfo {
  /** In ISO 8601. */
  readonly expires_at: string;
  /** By the clock of the agent that was asked. */
  readonly days_left: number;
  /** The id of the fleet's authority under which it was issued. */
  readonly authority: string;
}

export function certificateInfo(member: Member, wallMs: number): CertificateInfo {
  return {
    expires_at: new Date(member.notAfterMs).toISOString(),
    days_left: Math.floor((member.notAfterMs - wallMs) / DAY_MS),
    authority: rootOf(member),
  };
}

export function checkDates({ path, notBeforeMs, notAfterMs }: Member, wallMs: number): void {
  if (wallMs >= notBeforeMs && wallMs <= notAfterMs) return;
  const [from, to] = [notBeforeMs, notAfterMs].map((ms) => new Date(ms).toISOString());
  throw new CertificateError(
    `the certificate of ${path} is valid from ${from} to ${to}: check this host's clock, or issue a new one`,
  );
}

/** In its last 90 days, or the last third of a shorter life. */
export function isDueForRenewal({ notBeforeMs, notAfterMs }: Member, wallMs: number): boolean {
  return notAfterMs - wallMs < Math.min(WARNING_MS, (notAfterMs - notBeforeMs - BACKDATE_MS) / 3);
}

export function startCertificateUpkeep({ directory }: Parts): void {
  const { world, credentials } = directory.context;
  detach(world.log, resignQueries(directory));
  watchExpiry(world, credentials);
}

/** Warns once a day, and on the last day once an hour. */
function watchExpiry({ clock, log }: World, credentials: Credentials): void {
  const check = (hours: number): void => {
    const { member } = credentials.signer;
    const { expires_at, days_left } = certificateInfo(member, clock.wallMs());
    if (isDueForRenewal(member, clock.wallMs()) && (hours % 24 === 0 || days_left < 1)) {
      const when = days_left < 0 ? `expired at ${expires_at}` : `expires at ${expires_at}, in ${days_left} days`;
      log(
        days_left < 0 ? 'error' : 'warn',
        `the certificate of ${member.path} ${when}; issue a new one into the agent's folder`,
      );
    }
    clock.after(HOUR_MS, () => check(hours + 1));
  };
  check(0);
}

function checkRenewal({ directory }: Parts, { signer: { member } }: Credentials): void {
  const { credentials, world } = directory.context;
  const present = credentials.signer.member;
  if (member.path !== present.path)
    throw new CertificateError(`the certificate is for ${member.path}, and this agent is ${present.path}`);
  if (member.issue <= present.issue) throw new CertificateError('the certificate is no later than the one in use');
  checkDates(member, world.clock.wallMs());
  const revocation = credentials.revocationOf(member);
  if (revocation) throw new CertificateError(revocation);
}

/** Throws, and changes nothing, unless the new certificate can take the place of the present one. */
export function renew(parts: Parts, renewed: Credentials, prepare: () => void): void {
  checkRenewal(parts, renewed);
  prepare();
  const { directory, links, publisher, state, lateral } = parts;
  const { credentials, world } = directory.context;
  publisher.endImplicit();
  credentials.renew(renewed);
  state.certified = renewed.signer.member.attributes;
  directory.own.attributes = state.attributes;
  links.renewAll();
  lateral?.renewed();
  detach(
    world.log,
    directory.signAnew().then(() => resignQueries(directory)),
  );
  const { expires_at } = certificateInfo(renewed.signer.member, world.clock.wallMs());
  world.log('info', `loaded a new certificate, which expires at ${expires_at}`);
}

/** Whether a member's reason for refusing a link is that this host's certificate no longer counts. */
export function tellsOfRevocation(self: string, reason: string): boolean {
  return reason.startsWith(`the certificate of ${self} `) && / been (revoked|retired)/.test(reason);
}
