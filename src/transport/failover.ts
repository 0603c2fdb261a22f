import type { Link } from './link.js';
import type { Links, Target } from './links.js';
import type { Quiet } from './silence.js';

/** Makes one call on `link`, handing it `onQuiet`. */
export type Attempt<T> = (link: Link, onQuiet: (level: Quiet) => void) => Promise<T | undefined>;

/**
 * The first answer from any of `peers`, or undefined when all have failed (SelectCast §2.7). The next peer is tried
 * as soon as one fails, pushes back or goes quiet; a quiet one may still answer. `onSilence` is called once nobody
 * is left but silent peers.
 */
export function firstAnswer<T>(
  links: Links,
  peers: readonly Target[],
  attempt: Attempt<T>,
  onSilence?: () => void,
): Promise<T | undefined> {
  const untried = links.byReliability(peers);
  return new Promise((resolve, reject) => {
    const open = new Set<{ readonly link: Link }>();
    let isAnswered = false;
    /** A peer counts as failing only if another did better: the request itself may be at fault. */
    const passedOver = new Set<Target>();

    const tryNext = (): void => {
      const peer = untried.shift();
      if (peer) tryPeer(peer, true);
      else if (open.size === 0) resolve(undefined);
      else if ([...open].every(({ link }) => link.quiet === 'silent')) onSilence?.();
    };

    const tryPeer = (peer: Target, mayRedial: boolean): void => {
      const link = links.to(peer);
      const call = { link };
      let wasQuiet = false;
      open.add(call);
      attempt(link, () => {
        wasQuiet = true;
        passedOver.add(peer);
        tryNext();
      }).then((answer) => {
        open.delete(call);
        if (answer !== undefined) {
          isAnswered = true;
          untried.length = 0;
          passedOver.delete(peer);
          for (const other of passedOver) links.noteFailure(other);
          resolve(answer);
        } else if (mayRedial && !isAnswered && link.closure && ((link.remote && !wasQuiet) || links.isOpenTo(peer))) {
          // The link may have been left over from an earlier run of the peer, closed as idle just now, or bypassed.
          tryPeer(peer, false);
        } else {
          passedOver.add(peer);
          tryNext();
        }
      }, reject);
    };

    tryNext();
  });
}

/** As `firstAnswer`, but does not wait for silent peers. They still get the request if they wake up. */
export function promptAnswer<T>(links: Links, peers: readonly Target[], attempt: Attempt<T>): Promise<T | undefined> {
  return new Promise((resolve, reject) => {
    firstAnswer(links, peers, attempt, () => resolve(undefined)).then(resolve, reject);
  });
}

/** For each of up to `paths` ways into a zone: a router of its own, and then the spare ones to fall back on. */
export function pathsAmong<T extends Target>(links: Links, routers: readonly T[], paths: number): (readonly T[])[] {
  if (paths === 1 || routers.length <= 1) return [routers];
  const ranked = links.byReliability(routers);
  const spare = ranked.slice(paths);
  return ranked.slice(0, paths).map((router, at) => [router, ...spare.slice(at), ...spare.slice(0, at)]);
}
