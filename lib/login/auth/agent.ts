import { createConnection, type Socket } from 'node:net';
import type { Handshake } from '../../addon/operations';
import { abortable, AbortScope, ignore } from '../../util/abort';
import { SshError } from '../../util/errors';
import { strings, uint32, WireReader } from '../../util/wire';
import type { PrivateParts } from '../keys/openssh-format';
import { PublicKey } from '../keys/public-key';
import { bindRequest } from './session-binding';

const SUCCESS = 6;
const REQUEST_IDENTITIES = 11;
const IDENTITIES_ANSWER = 12;
const SIGN_REQUEST = 13;
const SIGN_RESPONSE = 14;
const ADD_IDENTITY = 17;
const ADD_CONSTRAINED_IDENTITY = 25;
const CONSTRAIN_LIFETIME = 1;
const CONSTRAIN_CONFIRM = 2;
const RSA_SHA2_256 = 2;
const RSA_SHA2_512 = 4;
export const MAX_REPLY_BYTES = 256 * 1024;

export interface AgentKey {
  key: PublicKey;
  comment: string;
}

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

  /** Binds this connection to a session. As in ssh, an agent that refuses is used all the same. */
  async bind(handshake: Handshake, timeout: number): Promise<void> {
    await this.#ask(bindRequest(handshake, 'login'), undefined, timeout, ignore);
  }

  async list(timeout: number): Promise<AgentKey[]> {
    return this.#ask(Buffer.of(REQUEST_IDENTITIES), IDENTITIES_ANSWER, timeout, (reply) => {
      const keys = [];
      for (let left = reply.uint32(); left > 0; left--) {
        const [key, comment] = [PublicKey.from(reply.bytes()), reply.text()];
        if (key) keys.push({ key, comment });
      }
      return keys;
    });
  }

  async sign(blob: Buffer, data: Buffer, algorithm: string, timeout: number): Promise<Buffer> {
    const hash = /^rsa-sha2-(256|512)/.exec(algorithm)?.[1];
    const flags = hash === undefined ? 0 : hash === '256' ? RSA_SHA2_256 : RSA_SHA2_512;
    const request = Buffer.concat([Buffer.of(SIGN_REQUEST), strings(blob, data), uint32(flags)]);
    return this.#ask(request, SIGN_RESPONSE, timeout, (reply) => reply.bytes());
  }

  async add(
    { publicKey, fields, comment }: PrivateParts,
    { seconds, confirm }: { seconds?: number; confirm: boolean },
    timeout: number,
  ): Promise<void> {
    const request = Buffer.concat([
      Buffer.of(seconds || confirm ? ADD_CONSTRAINED_IDENTITY : ADD_IDENTITY),
      strings(publicKey.type, ...fields, comment),
      ...(seconds ? [Buffer.of(CONSTRAIN_LIFETIME), uint32(seconds)] : []),
      ...(confirm ? [Buffer.of(CONSTRAIN_CONFIRM)] : []),
    ]);
    await this.#ask(request, SUCCESS, timeout, ignore);
  }

  close(): void {
    this.#socket.destroy();
  }

  async #ask<Answer>(
    request: Buffer,
    /** The type of the reply. Undefined where any will do. */
    expected: number | undefined,
    timeout: number,
    read: (reply: WireReader) => Answer,
  ): Promise<Answer> {
    const silence = (): Error => this.#error(`it did not answer in ${timeout} ms`);
    try {
      const reply = await new AbortScope(this.signal).deadline(timeout, silence).run((signal) => {
        this.#socket.write(strings(request));
        return abortable(this.#readReply(), signal);
      });
      if (expected === undefined || reply[0] === expected)
        return read(new WireReader(reply.subarray(1)));
    } catch (error) {
      // The connection is closed, because a late reply would be mistaken for the answer to the next
      // request.
      this.close();
      if (error instanceof SshError || this.signal.aborted) throw error;
      throw this.#error(
        error instanceof RangeError ? 'its reply is malformed' : (error as Error).message,
      );
    }
    throw this.#error('it refused');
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
