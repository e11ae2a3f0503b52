// Secret bytes from the host.

/** Node takes 6 ms to load its crypto module, a third of all the time to the first decision. */
function readFromSystem(bytes: Uint8Array): boolean {
  const host = globalThis.process;
  // Deno would ask for permission, and on other systems the path is an ordinary file's.
  if (host?.platform !== 'linux' && host?.platform !== 'darwin') return false;
  if (!host.versions.v8 || host.versions.deno || host.versions.bun) return false;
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
