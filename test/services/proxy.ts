/** A TCP proxy before the shared broker, which loses answers on demand. The broker itself is real. */
import net from 'node:net';
import { onTestFinished } from 'vitest';
import { API_KEYS } from '../../src/log/kafka/kafkajs.js';
import { freePort } from './service.js';

function onFrames(socket: net.Socket, take: (frame: Buffer) => void) {
  let held = Buffer.alloc(0);
  socket.on('data', (bytes) => {
    for (
      held = Buffer.concat([held, bytes]);
      held.length >= 4 && held.length >= 4 + held.readInt32BE(0);
    ) {
      const end = 4 + held.readInt32BE(0);
      take(held.subarray(0, end));
      held = held.subarray(end);
    }
  });
}

function hostAndPort(port: number) {
  const bytes = Buffer.from('127.0.0.1\0\0\0\0');
  bytes.writeInt32BE(port, bytes.length - 4);
  return bytes;
}

export async function startProxy(broker: string) {
  const [port, brokerPort] = [await freePort(), Number(broker.split(':')[1])];
  const sockets = new Set<net.Socket>();
  const proxy = {
    address: `127.0.0.1:${port}`,
    connections: 0,
    /** The names of the requests so far. */
    requests: [] as string[],
    /** Says whether to cut the connection in place of passing on an answer. */
    loses: (request: string): boolean => request === '',
    /** May change an answer in place. */
    edit: undefined as ((request: string, answer: Buffer) => void) | undefined,
  };

  const server = net.createServer((client) => {
    proxy.connections++;
    const upstream = net.connect(brokerPort, '127.0.0.1');
    const asked: string[] = [];
    const cut = () => [client, upstream].forEach((socket) => socket.destroy());
    for (const socket of [client, upstream])
      sockets.add(socket.setNoDelay().on('error', cut).on('close', cut));
    onFrames(client, (frame) => {
      const name = Object.keys(API_KEYS).find((each) => API_KEYS[each] === frame.readInt16BE(4))!;
      asked.push(name);
      proxy.requests.push(name);
      upstream.write(frame);
    });
    onFrames(upstream, (frame) => {
      const name = asked.shift()!;
      if (proxy.loses(name)) return cut();
      // Answers that name the broker must lead back here.
      const at =
        name === 'Metadata' || name === 'GroupCoordinator'
          ? frame.indexOf(hostAndPort(brokerPort))
          : -1;
      if (at >= 0) hostAndPort(port).copy(frame, at);
      proxy.edit?.(name, frame);
      client.write(frame);
    });
  });
  await new Promise<void>((resolve) => server.listen(port, '127.0.0.1', resolve));
  onTestFinished(() => {
    server.close();
    for (const socket of sockets) socket.destroy();
  });
  return proxy;
}
