// The forms in which FileHandle's read() and write() take their range.
import { type Abortable, ignore } from '../../util/abort';
import * as check from '../../util/validate';

/** An offset in a file. With null or -1, the call goes on at the file's own `position`. */
export type FilePosition = number | bigint | null;

/** The options of `file.read()` and `file.write()`. */
export interface ReadWriteOptions extends Abortable {
  /** Where in the buffer to start. Default 0. */
  offset?: number | null | undefined;
  /** The number of bytes. Default: the rest of the buffer. */
  length?: number | null | undefined;
  /** Where in the file to start. */
  position?: FilePosition | undefined;
}

/** Returns undefined for the file's own position. */
export function positionOf(given: unknown): number | undefined {
  const position = typeof given === 'bigint' ? Number(given) : (given ?? -1);
  if (position === -1) return undefined;
  check.offset(position, 'position');
  return position as number;
}

/** Reads the arguments that follow the buffer: an object, or the same one by one and then options. */
export function rangeOf(
  buffer: ArrayBufferView,
  rest: unknown[],
): { bytes: Buffer; position?: number; signal?: AbortSignal } {
  if (typeof buffer === 'string') throw check.invalidType('buffer', 'a Buffer', buffer);
  const whole = check.toBytes(buffer, 'buffer');
  const given: ReadWriteOptions =
    typeof rest[0] === 'object' && rest[0] !== null
      ? check.options(rest[0], { offset: ignore, length: ignore, position: ignore, buffer: ignore })
      : ({
          ...check.options(rest[3] as Abortable, {}),
          offset: rest[0],
          length: rest[1],
          position: rest[2],
        } as ReadWriteOptions);
  const offset = given.offset ?? 0;
  check.integer(0, whole.length)(offset, 'offset');
  const length = given.length ?? whole.length - offset;
  check.integer(0, whole.length - offset)(length, 'length');
  return {
    bytes: whole.subarray(offset, offset + length),
    position: positionOf(given.position),
    signal: given.signal,
  };
}
