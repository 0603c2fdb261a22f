import { isIPv4, isIPv6, SocketAddress } from 'node:net';
import { UsageError } from '../base/errors.js';

export const DEFAULT_PORT = 7654;

const GROUP_EXAMPLES = '239.1.2.3:7655 or [ff15::1]:7655';
const HOST_NAME = /^(?=.{1,254}$)[a-z0-9_][a-z0-9_-]{0,62}(\.[a-z0-9_][a-z0-9_-]{0,62})*\.?$/;

export interface Address {
  /** A name or an IP address, without brackets. */
  readonly host: string;
  readonly port: number;
}

/** With no host, all interfaces. With port 0, any free port. */
export interface ListenAddress {
  readonly host: string | undefined;
  readonly port: number;
}

/** With no port, the one that the agent listens on. */
export interface AdvertisedAddress {
  readonly host: string;
  readonly port: number | undefined;
}

export function parseListenAddress(text: string): ListenAddress {
  const { host, port = DEFAULT_PORT } = split(text, 'listen on');
  return { host, port };
}

export function parseAdvertisedAddress(text: string): AdvertisedAddress {
  return splitReachable(text, 'advertise');
}

export function parsePeerAddress(text: string): Address {
  const { host, port = DEFAULT_PORT } = splitReachable(text, 'join');
  return { host, port };
}

export function parseStandingAddress(text: string): Address {
  const { host, port = DEFAULT_PORT } = splitReachable(text, 'peer with');
  return { host, port };
}

/** In the one spelling by which agents compare their groups. */
export function parseGroupAddress(text: string): Address {
  const verb = 'multicast to';
  if (/^\d*$/.test(text.trim())) throw refusal(text, verb, `write GROUP:PORT, as in ${GROUP_EXAMPLES}`);
  const { host = '', port } = split(text, verb);
  if (!isMulticast(host)) {
    throw refusal(text, verb, `a group is from 224.0.0.0 to 239.255.255.255, or in ff00::/8, as in ${GROUP_EXAMPLES}`);
  }
  if (host.includes('%')) throw refusal(text, verb, 'leave the interface out: it is the one that the agent listens on');
  if (!port) throw refusal(text, verb, `a group needs a port from 1 to 65535, as in ${GROUP_EXAMPLES}`);
  return { host, port };
}

export function formatAddress({ host, port }: Address): string {
  return host.includes(':') ? `[${host}]:${port}` : `${host}:${port}`;
}

export function isWildcard(host: string): boolean {
  return host === '0.0.0.0' || host === '::';
}

export function isLoopback(ip: string): boolean {
  return ip === '::1' || (isIPv4(ip) && ip.startsWith('127.'));
}

export function isMulticast(ip: string): boolean {
  return isIPv4(ip) ? /^2(2[4-9]|3\d)\./.test(ip) : /^ff[\da-f]{2}:/i.test(ip);
}

/** A socket that takes both families reports an IPv4 peer as `::ffff:10.0.0.1`. */
export function unmapped(ip: string): string {
  return ip.replace(/^::ffff:(?=\d+\.)/i, '');
}

function splitReachable(text: string, verb: string): AdvertisedAddress {
  const { host, port } = split(text, verb);
  if (host === undefined || isWildcard(host)) {
    throw refusal(text, verb, 'it names no single host; give an address or a name that other agents can dial');
  }
  if (port === 0) throw refusal(text, verb, 'nobody can dial port 0');
  return { host, port };
}

function split(text: string, verb: string): { host: string | undefined; port: number | undefined } {
  const refuse = (reason: string): UsageError => refusal(text, verb, reason);
  const trimmed = text.trim();
  if (trimmed.includes('://')) throw refuse('write HOST:PORT, with no scheme in front');
  if (trimmed.includes(',')) throw refuse('give each address by itself, not in a list with commas');
  if (/^\d+$/.test(trimmed)) throw refuse(`a port comes after a colon, as in HOST:${trimmed} or :${trimmed}`);
  if (isIPv6(trimmed)) return { host: canonicalIPv6(trimmed), port: undefined };

  const match = /^(?:\[(?<bracketed>[^\]]*)\]|(?<plain>[^:[\]]*))(?::(?<port>[^:]*))?$/.exec(trimmed);
  if (!match?.groups || trimmed === '') throw refuse('write HOST:PORT, or [ADDRESS]:PORT for IPv6');
  const { bracketed, plain = '', port: digits } = match.groups;
  if (digits !== undefined && !(/^\d{1,5}$/.test(digits) && Number(digits) <= 65535)) {
    throw refuse('a port is a number up to 65535');
  }
  const port = digits === undefined ? undefined : Number(digits);

  if (bracketed !== undefined) {
    if (!isIPv6(bracketed)) throw refuse('only an IPv6 address goes in brackets');
    return { host: canonicalIPv6(bracketed), port };
  }
  const host = plain.toLowerCase();
  const isValid = /^[\d.]+$/.test(host) ? isIPv4(host) : host === '' || HOST_NAME.test(host);
  if (!isValid) throw refuse(`${JSON.stringify(plain)} is neither a host name nor an IP address`);
  return { host: host || undefined, port };
}

function canonicalIPv6(text: string): string {
  const [address = '', scope] = text.split('%');
  const canonical = unmapped(new SocketAddress({ address, family: 'ipv6' }).address);
  return scope === undefined ? canonical : `${canonical}%${scope}`;
}

function refusal(text: string, verb: string, reason: string): UsageError {
  return new UsageError(`cannot ${verb} ${JSON.stringify(text)}: ${reason}`);
}
