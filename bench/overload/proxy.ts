// Stands in for a reverse proxy. It reuses idle connections, opens another when all are in use, and costs little itself.
import { connect, type Socket } from 'node:net';

/** As nginx's `worker_connections` would. Further requests fail at once. */
const MOST_CONNECTIONS = 4000;

type Done = (status: number) => void;

export class ReverseProxy {
  private readonly port: number;
  private readonly idle: Socket[] = [];
  private readonly open: Map<Socket, Done | undefined> = new Map();

  constructor(port: number) {
    this.port = port;
  }

  /** `done` gets the status, or 0 if there was no response. */
  send(client: string, path: string, done: Done): void {
    const socket = this.idle.pop() ?? (this.open.size < MOST_CONNECTIONS ? this.connect() : undefined);
    if (!socket) {
      done(0);
      return;
    }
    this.open.set(socket, done);
    socket.write(`GET ${path} HTTP/1.1\r\nHost: localhost\r\nX-Forwarded-For: ${client}\r\n\r\n`);
  }

  private connect(): Socket {
    const socket = connect({ port: this.port, host: '127.0.0.1', noDelay: true });
    let received = '';
    socket.on('data', (chunk) => {
      received += chunk.toString('latin1');
      const bodyStart = received.indexOf('\r\n\r\n') + 4;
      if (bodyStart < 4 || received.length < bodyStart + Number(/content-length: (\d+)/i.exec(received)?.[1])) return;
      const [status, done] = [Number(received.slice(9, 12)), this.open.get(socket)];
      received = '';
      this.open.set(socket, undefined);
      this.idle.push(socket);
      done?.(status);
    });
    socket.on('error', () => socket.destroy());
    socket.on('close', () => {
      const done = this.open.get(socket);
      this.open.delete(socket);
      if (this.idle.includes(socket)) this.idle.splice(this.idle.indexOf(socket), 1);
      done?.(0);
    });
    return socket;
  }

  close(): void {
    for (const socket of this.open.keys()) socket.destroy();
  }
}
