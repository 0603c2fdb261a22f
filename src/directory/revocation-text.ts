// A revocation as text, which can be carried from an offline authority to any agent.
import * as v from 'valibot';
import { CertificateError, messageOf, UsageError } from '../base/errors.js';
import type { Signer, Trust } from '../identity/member.js';
import type { Revocation } from '../identity/revocation.js';
import { decode, encode } from '../wire/codec.js';
import { CHAIN } from '../wire/frames.js';
import * as shapes from '../wire/shapes.js';
import { objectionTo, parseRecord, signRecord } from './record-format.js';
import type { RevocationRecord } from './records.js';

const [BEGIN, END] = ['-----BEGIN SELECTCAST REVOCATION-----', '-----END SELECTCAST REVOCATION-----'];
const MAX_LENGTH = 256 * 1024;
const CONTENT = v.tuple([CHAIN, shapes.bytes, shapes.signature]);

export function writeRevocation(signer: Signer, fields: Omit<Revocation, 'signer'>): string {
  const { body, signature } = signRecord(signer, { kind: 'revocation', ...fields }, 0);
  const lines =
    encode([signer.member.chain, body, signature])
      .toString('base64')
      .match(/.{1,64}/g) ?? [];
  return [BEGIN, ...lines, END, ''].join('\n');
}

/** Throws unless an authority of this fleet has signed it, and may say it. */
export function readRevocation(text: string, trust: Trust, nowMs: number): RevocationRecord {
  const [from, to] =
    typeof text === 'string' && text.length <= MAX_LENGTH ? [text.indexOf(BEGIN), text.indexOf(END)] : [-1, -1];
  if (from < 0 || to < from) throw new UsageError('that is not a revocation: give what "revoke --out" has written');
  const count = text.split(BEGIN).length - 1;
  if (count > 1) throw new UsageError(`that holds ${count} revocations: give each by itself`);
  try {
    const [chain, body, signature] = decode(Buffer.from(text.slice(from + BEGIN.length, to), 'base64'), CONTENT);
    const signer = trust.admitSigner(chain);
    if (!signer.verify('record', body, signature)) throw new Error('its signature does not hold');
    const record = parseRecord(signer, body, signature, nowMs);
    const objection = objectionTo(record);
    if (objection || record.kind !== 'revocation') throw new Error(objection ?? 'it is something else');
    return record;
  } catch (cause) {
    throw new CertificateError(`the revocation is not accepted: ${messageOf(cause)}`, { cause });
  }
}
