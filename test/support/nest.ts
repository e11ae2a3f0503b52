// NestJS applications without decorator syntax, and the shared HTTP suite's application on each platform.
import { Readable } from 'node:stream';
import { All, Catch, Controller, Module, Req, Res, StreamableFile } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { ExpressAdapter } from '@nestjs/platform-express';
import { FastifyAdapter } from '@nestjs/platform-fastify';
import { RefusalException, SlotgateModule } from '../../bindings/nest.js';

export const PLATFORMS = { Express: () => new ExpressAdapter(), Fastify: (options?) => new FastifyAdapter(options) };

/** `methods` has the decorators of each method, by its name. */
export function decorate(target, decorators, methods = {}) {
  for (const [name, list] of Object.entries(methods)) {
    const descriptor = Object.getOwnPropertyDescriptor(target.prototype, name);
    for (const decorator of list) decorator(target.prototype, name, descriptor);
  }
  for (const decorator of decorators) decorator(target);
  return target;
}

/** Returns the server, which is not listening yet. */
export async function nestServer(adapter, metadata, prepare = (_app) => {}) {
  const root = decorate(class AppModule {}, [Module(metadata)]);
  const app = await NestFactory.create(root, adapter, { logger: false, abortOnError: false });
  prepare(app);
  await app.init();
  await adapter.getInstance().ready?.();
  return app.getHttpServer();
}

/** The suite expects a string to be sent as it is, where Nest's own filter would wrap it in JSON. */
const PlainFilter = decorate(
  class {
    catch(exception, host) {
      const body = exception.getResponse();
      const response = host.switchToHttp().getResponse().status(exception.getStatus());
      (typeof body === 'string' ? response.type('text/plain; charset=utf-8') : response).send(body);
    }
  },
  [Catch(RefusalException)],
);

/** Guards run only on routes, so this one takes every path. */
function catchAll(app) {
  class Everything {
    async handle(request, response) {
      const { status, body } = request.url.startsWith('/api')
        ? await app(request.url, request.slotgate)
        : { status: 404, body: '' };
      response.status(status);
      return typeof body === 'string' ? body : new StreamableFile(Readable.from(body));
    }
  }
  Req()(Everything.prototype, 'handle', 0);
  Res({ passthrough: true })(Everything.prototype, 'handle', 1);
  return decorate(Everything, [Controller()], { handle: [All('*')] });
}

/** `prepare` adds the earlier middleware to the platform's own instance. */
export const nestHost = (mountsOf, adapterFor, prepare) => ({
  header: (request, name) => request.headers[name],
  refuse: (decision) => `no: ${decision.rule}`,
  create(setup) {
    const adapter = adapterFor(setup);
    prepare(adapter.getInstance(), setup);
    const imports = mountsOf(setup).map((mount) => SlotgateModule.forRoot(...mount));
    return nestServer(adapter, { imports, controllers: [catchAll(setup.app)] }, (app) =>
      app.useGlobalFilters(new PlainFilter()),
    );
  },
});
