import { lookup } from 'node:dns/promises';
import { once } from 'node:events';
import { isIP, isIPv6 } from 'node:net';
import { networkInterfaces } from 'node:os';
import type { Address } from './address.js';

const LOOKUP_TIMEOUT_MS = 2000;
const LINK_LOCAL = /^(169\.254\.|fe[89ab].:)/i;

/** What the operating system knows of this host's place in the network. None of it throws. */
export interface HostNetwork {
  /** The addresses of its interfaces, without loopback and link-local ones. */
  externalAddresses(): string[];
  /** The IP addresses of `host`; none if the resolver does not know, or is slow. */
  resolve(host: string): Promise<string[]>;
  /** The address that packets to an IP address would come from, if there is a route. */
  sourceToward(destination: Address): Promise<string | undefined>;
}

export const hostNetwork: HostNetwork = {
  externalAddresses() {
    try {
      return Object.values(networkInterfaces())
        .flatMap((addresses) => addresses ?? [])
        .filter(({ internal, address }) => !internal && !LINK_LOCAL.test(address))
        .map(({ address }) => address);
    } catch {
      // A sandbox may forbid the question.
      return [];
    }
  },

  resolve(host) {
    if (isIP(host)) return Promise.resolve([host]);
    return new Promise((resolve) => {
      const timer = setTimeout(resolve, LOOKUP_TIMEOUT_MS, []);
      lookup(host, { all: true })
        .then(
          (answers) => resolve(answers.map(({ address }) => address)),
          () => resolve([]),
        )
        .finally(() => clearTimeout(timer));
    });
  },

  // Connecting a UDP socket sends nothing: it only has the kernel choose a route.
  async sourceToward({ host, port }) {
    const { createSocket } = await import('node:dgram');
    const socket = createSocket(isIPv6(host) ? 'udp6' : 'udp4');
    try {
      socket.connect(port, host);
      await once(socket, 'connect');
      const { address } = socket.address();
      return LINK_LOCAL.test(address) ? undefined : address;
    } catch {
      return undefined;
    } finally {
      socket.close();
    }
  },
};
