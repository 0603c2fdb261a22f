import { NotFoundError, UnreachableError, UsageError } from '../base/errors.js';
import { parentOf, ROOT } from '../base/path.js';
import type { Deadline } from '../base/time.js';
import { firstAnswer } from '../transport/failover.js';
import type { Missed } from './context.js';
import type { Directory } from './directory.js';
import { GIVE } from './exchange.js';
import { signRecord } from './record-format.js';
import { packRecords } from './record-wire.js';

/** Drops the failed host or zone at `path`, so that receipts stop naming it. It may still come back by itself. */
export async function forget(directory: Directory, path: string, deadline: Deadline): Promise<Missed> {
  const { credentials, tables, links, world } = directory.context;
  if (path === ROOT) throw new UsageError('/ is the whole fleet: name a failed host or zone');
  const { table, holders } = await directory.browser.find(parentOf(path), deadline);
  const entries = table.entriesFor(path).filter(({ state }) => state !== 'gone');
  if (entries.length === 0) throw new NotFoundError(`there is no host or zone ${path}`);
  const verdicts = entries
    .filter(({ state }) => state === 'failed')
    .map(({ row }) =>
      signRecord(
        credentials.signer,
        { kind: 'verdict', path, rowSigner: row.signer.path, version: row.version, finding: 'forgotten' },
        world.clock.now(),
      ),
    );
  if (verdicts.length === 0) throw new UsageError(`${path} is alive, and only what has failed can be forgotten`);

  if (tables.of(table.zone)) {
    tables.put(verdicts);
    return directory.settle(directory.barrier.announce(tables.depthOf(table.zone)), deadline);
  }
  const reply = await firstAnswer(links, holders, (link, onQuiet) =>
    link.call(GIVE, () => packRecords(verdicts, link, world.clock.now()), { timeoutMs: deadline.remainingMs, onQuiet }),
  );
  if (!reply) throw new UnreachableError(`${table.zone} does not answer`);
  const holder = holders.filter((peer) => peer.path === reply.link.peerPath);
  const announced = directory.barrier.ask(holder, table.zone).then((missed) => missed ?? [table.zone]);
  return directory.settle(announced, deadline);
}
