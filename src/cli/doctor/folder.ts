// The checks that need only the agent's folder.
import { accessSync, constants, type Stats, statfsSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { certificateInfo, isDueForRenewal } from '../../agent/certificate.js';
import type { Member } from '../../identity/member.js';
import { causeOf, codeOf } from '../../node/files.js';
import { keyFilePath } from '../../node/key-file.js';
import { plural } from '../output.js';
import { formatSize } from '../table.js';
import { type Finding, ok, problem, quoted, warning } from './finding.js';

const LOW_DISK_BYTES = 64 * 2 ** 20;

export function issueCommand(dir: string, path = 'PATH'): string {
  return `selectcast issue ${path} --authority AUTHORITY --out ${quoted(dir)}`;
}

export function checkFolder(dir: string): Finding {
  try {
    if (!statSync(dir).isDirectory()) return problem('folder', `${dir} is a file`, "give the agent's folder to --dir");
    accessSync(dir, constants.R_OK | constants.W_OK | constants.X_OK);
    const { bavail, bsize } = statfsSync(dir);
    if (bavail * bsize >= LOW_DISK_BYTES) return ok('folder', dir);
    return warning('folder', `the disk of ${dir} has ${formatSize(bavail * bsize)} free`, 'make room on it');
  } catch (error) {
    return codeOf(error) === 'ENOENT'
      ? problem('folder', `${dir} does not exist`, `name another with --dir, or make it: ${issueCommand(dir)}`)
      : problem(
          'folder',
          `cannot use ${dir}: ${causeOf(error)}`,
          "run this as the agent's user, who must be able to write there",
        );
  }
}

export function checkPermissions(dir: string): Finding[] {
  const folder = statSync(dir);
  const findings: Finding[] = [];
  const complain = (message: string, command: string, path: string): void => {
    findings.push(problem('permissions', message, `${command} ${quoted(path)}`));
  };
  if (folder.mode & 0o022) complain(`other users can replace the files in ${dir}`, 'chmod 700', dir);
  const key = keyFilePath(dir, 'identity');
  if ((statOf(key)?.mode ?? 0) & 0o077) complain("other users can get at this host's private key", 'chmod 600', key);
  // As after `sudo selectcast issue`, or one run of the agent as root.
  for (const path of folder.uid === 0 ? [] : [key, join(dir, 'state'), join(dir, 'lock')]) {
    const uid = statOf(path)?.uid ?? folder.uid;
    if (uid === folder.uid) continue;
    complain(`${path} belongs to user ${uid}, and the folder to user ${folder.uid}`, `chown -R ${folder.uid}`, path);
  }
  return findings.length > 0 ? findings : [ok('permissions', "only the folder's owner can change it, or read the key")];
}

/** What cannot be looked at is reported by the check that reads it. */
function statOf(path: string): Stats | undefined {
  try {
    return statSync(path);
  } catch {
    return undefined;
  }
}

export function checkValidity(member: Member, dir: string, wallMs: number): Finding {
  const { expires_at, days_left } = certificateInfo(member, wallMs);
  const [now, from] = [wallMs, member.notBeforeMs].map((ms) => new Date(ms).toISOString());
  const renew = `renew it, with the rights and attributes that it has: ${issueCommand(dir, member.path)}`;
  if (wallMs < member.notBeforeMs) {
    return problem(
      'clock',
      `this host's clock says ${now}, and its certificate is valid only from ${from}`,
      "set this clock, as with NTP; if it is right, set that of the authority's host, and issue again",
    );
  }
  if (days_left < 0) {
    return problem('certificate', `expired at ${expires_at}`, `unless the clock is wrong, which says ${now}, ${renew}`);
  }
  const message = `for ${member.path}, expires ${expires_at.slice(0, 10)}, in ${plural(days_left, 'day')}`;
  return isDueForRenewal(member, wallMs) ? warning('certificate', message, renew) : ok('certificate', message);
}
