import { fetch } from './app.js';

const [port, hostname, path] = [Number(process.env.PORT), '127.0.0.1', process.env.SOCKET];
if (globalThis.Deno) {
  Deno.serve({ path }, fetch);
  Deno.serve({ port, hostname }, fetch);
} else if (globalThis.Bun) {
  Bun.serve({ unix: path, fetch });
  Bun.serve({ port, hostname, fetch, websocket: { message() {} } });
} else {
  const { createAdaptorServer } = await import('@hono/node-server');
  createAdaptorServer({ fetch }).listen(path, () => createAdaptorServer({ fetch }).listen(port, hostname));
}
