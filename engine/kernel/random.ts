// Secret bytes from the host.

/** Node takes 6 ms to load its crypto module, a third of all the time to the first decision. */
function readFromSystem(bytes: Uint8Array): boolean {
  // Deno would ask for permission, and both load their whole Node layer as soon as `process` is read.
  if ('Deno' in globalThis || 'Bun' in globalThis) return false;
  const host = globalThis.process;
  // On other systems the path is an ordinary file's.
  if ((host?.platform !== 'linux' && host?.platform !== 'darwin') || !host.versions?.v8) return false;
  try {
    const fs = host.getBuiltinModule('node:fs');
    const file = fs.openSync('/dev/urandom', 'r');
    try {
      return fs.readSync(file, bytes) === bytes.length;
    } finally {
      fs.closeSync(file);
    }
  } catch {
    return false;
  }
}

export function randomBytes(length: number): Uint8Array {
  const bytes = new Uint8Array(length);
  return readFromSystem(bytes) ? bytes : crypto.getRandomValues(bytes);
}
