// The data types of RFC 4251, as SSH, SFTP, keys and the agent use them.

export function uint32(value: number): Buffer {
  const bytes = Buffer.allocUnsafe(4);
  bytes.writeUInt32BE(value);
  return bytes;
}

export function uint64(value: number): Buffer {
  const bytes = Buffer.allocUnsafe(8);
  bytes.writeBigUInt64BE(BigInt(value));
  return bytes;
}

/** Encodes each value as an SSH string: its length, and then its bytes. */
export function strings(...values: (string | Uint8Array)[]): Buffer {
  return Buffer.concat(
    values.flatMap((value) => [uint32(Buffer.byteLength(value)), Buffer.from(value)]),
  );
}

/** Reads the fields of a message in order. Reading past the end throws a RangeError. */
export class WireReader {
  #offset = 0;

  constructor(private readonly source: Buffer) {}

  take(length: number): Buffer {
    if (length > this.source.length - this.#offset) throw new RangeError('the data is cut short');
    return this.source.subarray(this.#offset, (this.#offset += length));
  }

  uint32(): number {
    return this.take(4).readUInt32BE();
  }

  flag(): boolean {
    return this.take(1)[0] !== 0;
  }

  uint64(): bigint {
    return this.take(8).readBigUInt64BE();
  }

  get isAtEnd(): boolean {
    return this.#offset === this.source.length;
  }

  bytes(): Buffer {
    return this.take(this.uint32());
  }

  rest(): Buffer {
    return this.take(this.source.length - this.#offset);
  }

  text(): string {
    return this.bytes().toString();
  }
}
