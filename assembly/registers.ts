// The two fixed addresses of the kernel's memory. asconfig.json starts the compiler's own data above them.

/** The hash secret, which the engine draws. */
export const SECRET: usize = 64;
export const SECRET_BYTES: i32 = 56;
/** A snapshot brings this much of the secret. The rest hashes the keys of permits, which stay in their process. */
export const LASTING_SECRET_BYTES: i32 = 40;

/** Where the engine puts a string. Vector loads may read up to 64 bytes past the end of an address. */
export const TEXT: usize = 128;
export const TEXT_BYTES: i32 = 496;
