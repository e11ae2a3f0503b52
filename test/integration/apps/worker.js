import { fetch as serve } from './app.js';

// workerd notices a closed socket only when it next writes, but it tears a cancelled subrequest down at once,
// as Cloudflare does when a client leaves. So /via/x asks for /x, and /leave cancels that.
let leaving = false;
const pause = () => new Promise((resolve) => setTimeout(resolve, 5));

async function via(request, env) {
  const controller = new AbortController();
  leaving = false;
  env.SELF.fetch(request.url.replace('/via', ''), { signal: controller.signal })
    .then((response) => response.text())
    .catch(() => {});
  while (!leaving) await pause();
  controller.abort();
  return new Response('left');
}

export default {
  fetch(request, env, context) {
    if (request.url.includes('/via/')) return via(request, env);
    if (!request.url.endsWith('/leave')) return serve(request, env, context);
    leaving = true;
    return new Response('leaving');
  },
};
