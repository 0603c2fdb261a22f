import { PermissionError } from '../base/errors.js';
import type { Right } from '../identity/member.js';
import type { Parts } from './assembly.js';

/** Every receiver checks rights too. This tells the caller at once, and why. */
export function requireRight({ directory }: Parts, right: Right, action: string): void {
  const { path, rights } = directory.context.credentials.signer.member;
  if (rights.has(right)) return;
  throw new PermissionError(
    `${path} may not ${action}: its certificate lacks the ${right} right (selectcast issue --rights ${right})`,
  );
}
