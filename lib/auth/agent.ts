import { createConnection, type Socket } from 'node:net';
import { SshError } from '../errors';
import { abortable, ignore, Scope } from '../util/abort';
import { strings, uint32, WireReader } from '../util/wire';

const REQUEST_IDENTITIES = 11;
const IDENTITIES_ANSWER = 12;
const SIGN_REQUEST = 13;
const SIGN_RESPONSE = 14;
const RSA_SHA2_256 = 2;
const RSA_SHA2_512 = 4;
const MAX_REPLY_BYTES = 256 * 1024;

/** A client of ssh-agent. libssh's own would block the session on a silent one. */
export class Agent {
  readonly #socket: Socket;
  readonly #chunks: AsyncIterator<Buffer, undefined>;

  constructor(
    private readonly path: string,
    private readonly signal: AbortSignal,
  ) {
    this.#socket = createConnection({ path }).on('error', ignore);
    this.#chunks = this.#socket[Symbol.asyncIterator]() as AsyncIterator<Buffer, undefined>;
  }

  async list(timeout: number): Promise<{ blob: Buffer; comment: string }[]> {
    const reply = await this.#ask(Buffer.of(REQUEST_IDENTITIES), IDENTITIES_ANSWER, timeout);
    const keys = [];
    for (let left = reply.uint32(); left > 0; left--) {
      keys.push({ blob: reply.bytes(), comment: reply.text() });
    }
    return keys;
  }

  async sign(blob: Buffer, data: Buffer, algorithm: string, timeout: number): Promise<Buffer> {
    const hash = /^rsa-sha2-(256|512)/.exec(algorithm)?.[1];
    const flags = hash === undefined ? 0 : hash === '256' ? RSA_SHA2_256 : RSA_SHA2_512;
    const request = Buffer.concat([Buffer.of(SIGN_REQUEST), strings(blob, data), uint32(flags)]);
    return (await this.#ask(request, SIGN_RESPONSE, timeout)).bytes();
  }

  close(): void {
    this.#socket.destroy();
  }

  async #ask(request: Buffer, expected: number, timeout: number): Promise<WireReader> {
    const silence = (): Error => this.#error(`it did not answer in ${timeout} ms`);
    const reply = await new Scope(this.signal).deadline(timeout, silence).run(async (signal) => {
      try {
        this.#socket.write(strings(request));
        return await abortable(this.#readReply(), signal);
      } catch (error) {
        // A late reply would be taken for the next request's.
        this.close();
        throw error;
      }
    });
    if (reply[0] !== expected) throw this.#error('it refused');
    return new WireReader(reply.subarray(1));
  }

  async #readReply(): Promise<Buffer> {
    let received = Buffer.alloc(0);
    while (received.length < 4 || received.length < 4 + received.readUInt32BE()) {
      const { value } = await this.#chunks.next();
      if (!value) throw this.#error('it closed the connection');
      received = Buffer.concat([received, value]);
      if (received.length > MAX_REPLY_BYTES) throw this.#error('its reply is too large');
    }
    return new WireReader(received).bytes();
  }

  #error(reason: string): SshError {
    return new SshError('AGENT_FAILED', reason, { operation: 'ask the agent', path: this.path });
  }
}
