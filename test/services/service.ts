import { type ChildProcess, spawn } from 'node:child_process';
import { once } from 'node:events';
import net from 'node:net';
import { setTimeout } from 'node:timers/promises';

/** Below the range that the system gives to outgoing connections, so a restarted server finds its port free. */
export async function freePort() {
  for (;;) {
    const port = 20_000 + Math.floor(Math.random() * 10_000);
    const server = net.createServer();
    const free = await new Promise((resolve) =>
      server.once('error', () => resolve(false)).listen(port, '127.0.0.1', () => resolve(true)),
    );
    if (!free) continue;
    await new Promise((resolve) => server.close(resolve));
    return port;
  }
}

/** A server process on loopback, which can be killed and started again. */
export class Service {
  output = '';
  private child?: ChildProcess;
  private readonly killOnExit = () => this.child?.kill('SIGKILL');

  constructor(
    private readonly command: string[],
    private readonly readyText: RegExp,
  ) {}

  async start() {
    const child = (this.child = spawn(this.command[0], this.command.slice(1), {
      stdio: ['ignore', 'pipe', 'pipe'],
    }));
    process.once('exit', this.killOnExit);
    let ready = false;
    this.output = '';
    for (const stream of [child.stdout, child.stderr]) {
      stream.setEncoding('utf8').on('data', (text) => {
        this.output = (this.output + text).slice(-100_000);
        ready ||= this.readyText.test(this.output);
      });
    }
    for (const deadline = Date.now() + 170_000; !ready; await setTimeout(20)) {
      if (child.exitCode !== null || child.signalCode || Date.now() > deadline)
        throw new Error(`${this.command[0]} did not start: ${this.output.slice(-3000)}`);
    }
    return this;
  }

  async kill() {
    const { child } = this;
    this.child = undefined;
    process.off('exit', this.killOnExit);
    if (child?.kill('SIGKILL')) await once(child, 'exit');
  }
}
