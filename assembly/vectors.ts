// V8 takes three or four instructions to make a constant vector, and one to load it.
const REPEATED: usize = memory.data(128 * 16, 16);
for (let byte: u32 = 0; byte < 128; byte++) v128.store(byte * 16, i8x16.splat(<i8>byte), REPEATED);

/** Sixteen times a byte below 128. @inline */
export function repeated(byte: u32): v128 {
  return v128.load(REPEATED + byte * 16);
}
