// Prints the milliseconds from before the import to after the first decision.
const start = performance.now();
const { createLimiter } = await import('slotgate');
const { allowed } = createLimiter({ limit: 100, window: '1m' }).decide('192.0.2.1');
const milliseconds = performance.now() - start;
if (!allowed) throw new Error('The first request was refused.');
console.log(String(milliseconds));
