// Limits what an agent's streams send into a zone. See docs/stages.md.
//
//   await startAgent({ dir, stages: [rateLimit({ zone: '/branch', bytesPerSecond: 40_000 })] });
//
// It holds packets and never drops one. Those behind wait in the link's fair queue, which sheds upper layers first.

/** What an idle bucket saves up. */
const BURST_MS = 50;

/** One token bucket for all of an agent's links into `zone`. Links that want more than their share get equal bytes. */
export function rateLimit({ zone, bytesPerSecond, ...others } = {}) {
  const [unknown] = Object.keys(others);
  if (unknown) throw new TypeError(`the rate limit has no option "${unknown}"; it takes zone, bytesPerSecond`);
  if (typeof zone !== 'string' || !zone.startsWith('/')) throw new TypeError('"zone" is a path, such as /eu/ams');
  if (!(Number.isFinite(bytesPerSecond) && bytesPerSecond > 0)) {
    throw new TypeError('"bytesPerSecond" is a number above 0, such as 500000');
  }
  const prefix = zone.toLowerCase().replace(/\/?$/, '/');

  // A packet may overdraw the bucket, so that none is too large for it. The next one waits until that is paid off.
  let paidOffAtMs = -Infinity;
  // Start-time fair queueing: a packet's turn is the bytes that its link has sent, and an idle link saves none up.
  let currentTurn = 0;
  /** At most one packet for each link, since a link offers no other while one is held. */
  const held = new Set();
  let isSleeping = false;

  function release(clock) {
    while (held.size > 0 && !isSleeping) {
      const nowMs = clock.now();
      if (paidOffAtMs > nowMs) return sleep(clock, paidOffAtMs - nowMs);
      const first = [...held].reduce((a, b) => (b.turn < a.turn ? b : a));
      held.delete(first);
      currentTurn = first.turn;
      paidOffAtMs = Math.max(paidOffAtMs, nowMs - BURST_MS) + (1000 * first.bytes) / bytesPerSecond;
      first.resolve();
    }
  }

  function sleep(clock, delayMs) {
    isSleeping = true;
    clock.after(delayMs, () => {
      isSleeping = false;
      release(clock);
    });
  }

  return ({ peer, clock }) => {
    if (!`${peer}/`.startsWith(prefix)) return undefined;
    let last = { turn: 0, bytes: 0 };
    return {
      async outbound({ bytes }, next) {
        await new Promise((resolve) => {
          last = { turn: Math.max(currentTurn, last.turn + last.bytes), bytes, resolve };
          held.add(last);
          release(clock);
        });
        return next();
      },
      // What a closed link was holding goes nowhere, and costs the others nothing.
      close: () => held.delete(last) && last.resolve(),
    };
  };
}

export default rateLimit;
