import { expect } from 'vitest';
import { Links } from '../../src/transport/links.js';
import { RefusalCounter } from '../../src/transport/refusals.js';
import { Overlay } from '../../src/transport/relay/overlay.js';
import { countsSeen, listen, pathsOf } from './fleets.js';

/** Cuts every pair of hosts apart, but for those for which `mayTalk(a, b)` holds either way round. */
export function allowOnly(fleet, mayTalk) {
  for (const host of fleet.hosts) {
    const others = fleet.hosts.filter(({ path }) => !mayTalk(host.path, path) && !mayTalk(path, host.path));
    fleet.network.partition(
      [host],
      others.filter((other) => other !== host),
      { oneWay: true },
    );
  }
}

export const siteOf = (path) => path.split('/')[1];

export async function hopsOf(fleet, from, to) {
  return (await fleet.run(fleet.agent(from).route(to))).hops.map(({ path }) => path);
}

export const failuresIn = (fleet) =>
  fleet.hosts.flatMap(({ path, logs }) =>
    logs.filter(({ message }) => / has failed$/.test(message)).map(({ message }) => `${path}: ${message}`),
  );

/** The count is right and steady, nobody is declared failed, and each host's `send --where` reaches just its hosts. */
export async function expectWhole(fleet, durationMs = 20_000) {
  const { running } = fleet;
  const heard = await listen(fleet, running);
  expect(await countsSeen(fleet, running, durationMs)).toEqual([running.length]);
  for (const { path } of running) {
    const others = pathsOf(running).filter((other) => other !== path);
    const receipt = await fleet.send(path, { where: `path <> '${path}'` });
    expect(receipt, `from ${path}`).toMatchObject({ complete: true, hosts: others });
    expect(pathsOf(heard.splice(0))).toEqual(others);
  }
  const isAlive = (line) =>
    running.some(({ path }) => line.endsWith(` ${path} has failed`) || path.startsWith(`${line.split(' ')[1]}/`));
  expect(failuresIn(fleet).filter(isAlive)).toEqual([]);
}

/** The links of a host whose agent a test plays itself. */
export function linksOf({ world, credentials }) {
  const links = new Links({ world, credentials, instance: 1, refusals: new RefusalCounter(world.clock, world.log) });
  new Overlay({
    world,
    credentials,
    links,
    self: credentials.signer.member.path,
    standing: [],
    depth: 1,
    carries: false,
  });
  return links;
}
