// What agents of protocol 1 send. A later release has to go on reading all of it: add to these files, and never change them.
import { readFileSync } from 'node:fs';
import * as v from 'valibot';
import { expect, test, vi } from 'vitest';
import { framed } from '../../src/base/framing.js';
import { signReply } from '../../src/cast/ask/signed-reply.js';
import { BODY, parseRecord } from '../../src/directory/record-format.js';
import { claimsToUri } from '../../src/identity/claims.js';
import { SimAuthority } from '../../src/sim/fleet.js';
import { messagesOf, parseBatch, sealBatch } from '../../src/transport/batch.js';
import { encodeData, encodeRepair } from '../../src/transport/lateral/datagram.js';
import { cut } from '../../src/transport/lateral/pieces.js';
import { SendingKey, zoneTagOf } from '../../src/transport/lateral/seal.js';
import { Links } from '../../src/transport/links.js';
import { chunksOf } from '../../src/wire/chunks.js';
import { conform, decode } from '../../src/wire/codec.js';
import { encodeFrame, FrameKind } from '../../src/wire/frames.js';
import { startFleet } from '../support/fleets.js';

const read = (name) => JSON.parse(readFileSync(new URL(`./protocol-1/${name}.json`, import.meta.url), 'utf8'));
const bytesOf = (base64) => Buffer.from(base64, 'base64');
const { signer } = (await new SimAuthority('golden').certify('/eu/web1', { certified: { rack: 7 } })).credentials;

test('frames, batches, replies and datagrams are written byte for byte as recorded', () => {
  const place = { id: 1, layer: 0, vector: [1], atMs: 5, previousMs: -1, nextMs: 1000, beat: 0, repairMs: 500 };
  const header = {
    run: 2 ** 40,
    delivery: 'lateral',
    serial: 3,
    topic: 'a.b',
    where: 'cpus > 1',
    zone: '/',
    to: null,
    dryRun: false,
    place,
  };
  const batch = sealBatch(signer, header, framed(Buffer.from('hello')), 1);
  const [piece] = cut(batch, 4, 1308);
  const data = encodeData({ id: 2 ** 40 + 1, topic: 'a.b', excepted: [9], skipped: [[8, 2]], piece });
  const key = Object.assign(new SendingKey(77, zoneTagOf('/eu')), { secret: Buffer.alloc(32, 1) });
  const outcome = { code: 0, error: null, stdout: Buffer.from('ok'), stderr: Buffer.alloc(0), truncated: false };
  const reply = signReply(signer, 'id', outcome);
  const frame = encodeFrame({ kind: FrameKind.call, sentAtMs: 1000, acked: 70_000, id: 1, method: 'echo', body: null });
  const written = {
    control: Buffer.concat(chunksOf('control', frame)),
    data: Buffer.concat(chunksOf('data', frame)),
    claims: Buffer.from(claimsToUri(signer.member)),
    batch: batch.body,
    batchSignature: batch.signature,
    reply: Buffer.concat([reply.body, reply.signature]),
    datagram: key.seal(data, [0, 9]),
    repair: encodeRepair([piece, piece.subarray(0, 20)].map((part, id) => ({ id, piece: part }))),
  };
  const golden = read('written');
  expect(
    Object.fromEntries(Object.entries(written).map(([name, bytes]) => [name, Buffer.from(bytes).toString('base64')])),
  ).toEqual(golden);
  expect(
    messagesOf(parseBatch(signer.member, bytesOf(golden.batch), bytesOf(golden.batchSignature))).map(String),
  ).toEqual(['hello']);
  expect(FrameKind).toMatchObject({ hello: 0, bye: 1, member: 2, ping: 3, ack: 4, call: 5, reply: 6, decline: 7 });
});

test.each(Object.entries(read('records')))(
  'a recorded %s record is read, and nothing in it is overlooked',
  (kind, base64) => {
    const body = bytesOf(base64);
    expect(parseRecord(signer.member, body, Buffer.alloc(64), 0).kind).toBe(kind);
    expect(decode(body, BODY)).toMatchObject(decode(body, v.any()));
  },
);

test('an agent serves each recorded call, and overlooks nothing in its request or its reply', async () => {
  const serve = vi.spyOn(Links.prototype, 'serve');
  await startFleet([{ path: '/h', datagrams: true }]);
  const methods = new Map(serve.mock.calls.map(([method]) => [method.name, method]));
  const calls = read('calls');
  expect([...methods.keys()].sort()).toEqual(Object.keys(calls));
  for (const [name, { lane, ...bodies }] of Object.entries(calls)) {
    expect(methods.get(name).lane, name).toBe(lane);
    for (const [side, base64] of Object.entries(bodies)) {
      const body = decode(bytesOf(base64), v.any());
      expect({ body: conform(body, methods.get(name)[side]) }, `${name} ${side}`).toMatchObject({ body });
    }
  }
});
