import { freePort, Service } from './service.js';

/** It saves nothing, so it is empty after every start. */
export async function startRedis(...args: string[]) {
  const port = await freePort();
  const command = [
    'redis-server',
    '--bind',
    '127.0.0.1',
    '--port',
    String(port),
    '--save',
    '',
    '--appendonly',
    'no',
    ...args,
  ];
  return Object.assign(await new Service(command, /Ready to accept/).start(), {
    url: `redis://127.0.0.1:${port}`,
    port,
  });
}
