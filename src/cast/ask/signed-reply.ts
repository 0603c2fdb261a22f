import { isUtf8 } from 'node:buffer';
import * as v from 'valibot';
import { LIMITS } from '../../base/limits.js';
import { isWithin } from '../../base/path.js';
import type { Member, Signer, Trust } from '../../identity/member.js';
import type { Link } from '../../transport/link.js';
import { asBuffer, decode, encode, MalformedError, type Shape } from '../../wire/codec.js';
import * as shapes from '../../wire/shapes.js';
import type { Outcome } from './outcome.js';
import { REPLY_ERRORS, type Reply } from './types.js';

/** So that a page of replies is small enough to decode, however short they are. */
export const MAX_PAGE_REPLIES = 4096;
const MAX_BODY_BYTES = LIMITS.messageBytes + 1024;

const BODY = v.object({
  /** Of the request, so that a reply to one cannot pass for the reply to another. */
  id: shapes.text(128),
  code: v.nullable(shapes.finite),
  error: v.nullable(v.picklist(REPLY_ERRORS)),
  stdout: shapes.bytes,
  stderr: shapes.bytes,
  truncated: v.boolean(),
});

/** Routers pass it on unread. Only the asker checks the signature. */
export interface SignedReply {
  readonly signer: Member;
  readonly body: Uint8Array;
  readonly signature: Uint8Array;
}

export type WireReplies = readonly (readonly [signer: string, body: Uint8Array, signature: Uint8Array])[];

export const WIRE_REPLIES: Shape<WireReplies> = shapes.list(
  v.tuple([
    shapes.memberId,
    v.pipe(
      shapes.bytes,
      v.check((body) => body.length <= MAX_BODY_BYTES),
    ),
    shapes.signature,
  ]),
  MAX_PAGE_REPLIES,
);

export function signReply(signer: Signer, id: string, outcome: Outcome): SignedReply {
  const body = encode({ id, ...outcome });
  return { signer: signer.member, body, signature: signer.sign('reply', body) };
}

export function packReplies(replies: readonly SignedReply[], link: Link): WireReplies {
  return replies.map(({ signer, body, signature }) => [link.introduce(signer), body, signature]);
}

/** A router brings the replies of its own zone and no other. */
export function unpackReplies(wire: WireReplies, link: Link, zone: string): SignedReply[] {
  return wire.flatMap(([signerId, body, signature]) => {
    const signer = link.member(signerId);
    return signer && isWithin(signer.path, zone) ? [{ signer, body, signature }] : [];
  });
}

/** Undefined unless the signer has said this, in answer to the request `id`. */
export function openReply(
  { signer, body, signature }: SignedReply,
  id: string,
  trust: Trust,
  wallMs: number,
): Reply | undefined {
  if (signer.isAuthority || trust.objectionTo(signer, wallMs) || !signer.verify('reply', body, signature))
    return undefined;
  try {
    const { id: answered, code, error, truncated, ...output } = decode(body, BODY);
    if (answered !== id) return undefined;
    const stdout = asBuffer(output.stdout);
    return {
      path: signer.path,
      ok: code === 0 && !error,
      code,
      stdout: stdout.toString(),
      stderr: asBuffer(output.stderr).toString(),
      ...(error && { error }),
      ...(!isUtf8(stdout) && { stdout_base64: stdout.toString('base64') }),
      ...(truncated && { truncated }),
    };
  } catch (error) {
    if (error instanceof MalformedError) return undefined;
    throw error;
  }
}
