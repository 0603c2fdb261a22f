export interface DatagramStatus {
  /** The multicast group that covers this host's zone, if one does. */
  readonly group: string | null;
  /** The zone's other hosts that have datagrams on, by the way in which this agent sends lateral streams to them. */
  readonly peers: { readonly multicast: number; readonly unicast: number; readonly link: number };
  /** Datagrams with pieces of messages, and those with repairs. */
  readonly sent: { readonly multicast: number; readonly unicast: number; readonly repairs: number };
  /** Pieces of messages that have come whole, and repairs. */
  readonly received: { readonly pieces: number; readonly repairs: number };
  /** Multicast for other hosts, or under a key that this one has not been given. */
  readonly ignored: number;
  /** Dropped from the full receive buffer. */
  readonly overflowed: number;
  /** How often two pieces have been XORed to make a repair. */
  readonly xors: number;
}
