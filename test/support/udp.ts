import { createSocket } from 'node:dgram';
import { once } from 'node:events';
import { onTestFinished } from 'vitest';

/** A socket on loopback for this test. With a `group` it hears that group there, and its multicast stays there too. */
export async function loopbackSocket({ port = 0, group = undefined as string | undefined } = {}) {
  const socket = createSocket({ type: 'udp4', reuseAddr: group !== undefined });
  const heard: Buffer[] = [];
  socket.on('message', (bytes) => heard.push(bytes));
  await once(socket.bind(port, group ?? '127.0.0.1'), 'listening');
  onTestFinished(() => new Promise<void>((resolve) => socket.close(resolve)));
  socket.setMulticastInterface('127.0.0.1');
  if (group) socket.addMembership(group, '127.0.0.1');
  const send = (address: string, bytes: Uint8Array) => {
    const [host, digits] = address.split(':');
    return new Promise<void>((resolve, reject) =>
      socket.send(bytes, Number(digits), host, (error) => (error ? reject(error) : resolve())),
    );
  };
  return { port: socket.address().port, heard, send };
}

/** A group on a port that nobody else has, and a socket that hears it. */
export async function loopbackGroup(host = '239.77.0.1', port = 0) {
  const tap = await loopbackSocket({ group: host, port });
  return { ...tap, host, address: `${host}:${tap.port}` };
}
