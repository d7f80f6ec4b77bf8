/** The HTTP side of `weir run`. */
import http from 'node:http';
import type { AddressInfo } from 'node:net';
import type { Registry } from 'prom-client';
import { codeOf, messageOf, WeirError } from '../errors.js';

export interface ServerOptions {
  readonly host: string;
  readonly port: number;
  readonly registry: Registry;
  isReady(): boolean;
}

export interface Server {
  readonly url: string;
  close(): void;
}

type Answer = [status: number, body: string, contentType?: string];

async function answer(
  { method, url = '' }: http.IncomingMessage,
  options: ServerOptions,
): Promise<Answer> {
  if (method !== 'GET' && method !== 'HEAD') return [405, 'Only GET and HEAD are allowed.\n'];
  switch (url.split('?')[0]) {
    case '/metrics':
      return [200, await options.registry.metrics(), options.registry.contentType];
    case '/healthz':
      return [200, 'ok\n'];
    case '/readyz':
      return options.isReady() ? [200, 'ready\n'] : [503, 'not ready\n'];
    default:
      return [404, 'Not found. There are /metrics, /healthz and /readyz.\n'];
  }
}

export async function startServer(options: ServerOptions): Promise<Server> {
  const server = http.createServer((request, response) => {
    void answer(request, options)
      .catch((error: unknown): Answer => [500, `${messageOf(error)}\n`])
      .then(([status, body, contentType = 'text/plain; charset=utf-8']) => {
        response
          .writeHead(status, {
            'content-type': contentType,
            ...(status === 405 && { allow: 'GET, HEAD' }),
          })
          .end(body);
      });
  });
  const { host, port } = options;
  try {
    await new Promise<void>((resolve, reject) =>
      server.once('error', reject).listen(port, host, resolve),
    );
  } catch (error) {
    const cause = codeOf(error) === 'EADDRINUSE' ? 'the port is in use' : messageOf(error);
    throw new WeirError(
      `Cannot listen on ${host}:${port}: ${cause}.`,
      'Choose another with --port or --host; --port 0 takes any free one.',
    );
  }
  return {
    url: `http://${host.includes(':') ? `[${host}]` : host}:${(server.address() as AddressInfo).port}`,
    close() {
      server.close();
      server.closeAllConnections();
    },
  };
}
