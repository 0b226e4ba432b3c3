// An FTP connection does one thing at a time, and a transfer holds it to the end. So further
// connections are opened while streams are open.
import type { Client } from 'basic-ftp';
import { createRequire } from 'node:module';
import { isIP } from 'node:net';
import { fromRemoteMessage } from '../../addon/failures';
import {
  abortable,
  abortError,
  ignore,
  onAbort,
  startTimer,
  throwIfAborted,
} from '../../util/abort';
import { type ErrorContext, hasCode, SshError } from '../../util/errors';
import { asBinary, fromBinary } from '../../util/paths';
import { printable } from '../../util/text';
import type { FtpAddress, FtpEndpoint } from './address';

type Library = typeof import('basic-ftp');

const MAX_IDLE = 2;
/** The milliseconds that an answer may come after its data connection has failed. */
const ANSWER_TIME = 2000;

export function loadLibrary(): Library {
  try {
    return createRequire(__filename)('basic-ftp') as Library;
  } catch (cause) {
    if (!hasCode(cause, 'MODULE_NOT_FOUND')) throw cause;
    const reason = 'FTP needs the optional package basic-ftp; run `npm install basic-ftp`';
    throw new SshError('UNSUPPORTED', reason, { operation: 'connect' });
  }
}

export type FtpContext = Pick<ErrorContext, 'operation' | 'path'> & { signal?: AbortSignal };

/** Whether the server has answered with an error, after which the connection can be used on. */
export const isRefusal = (error: unknown): error is Error & { code: number } =>
  typeof (error as { code?: unknown }).code === 'number' &&
  (error as { code: number }).code !== 421;

/** A catch() handler that turns a refusal into undefined. */
export function unlessFtpRefuses(error: unknown): undefined {
  if (!isRefusal(error)) throw error;
}

const isOfDataSocket = (error: unknown): boolean =>
  /\(data socket\)/.test((error as Error).message);

/**
 * A server that refuses a transfer resets its data connection, often before the answer with the reason
 * has arrived. basic-ftp would give up at once.
 */
function preferAnswers({ ftp }: Client): void {
  const close = ftp.closeWithError.bind(ftp);
  ftp.closeWithError = (error) => {
    const { dataSocket } = ftp;
    if (!isOfDataSocket(error)) return close(error);
    startTimer(ANSWER_TIME, () => ftp.dataSocket === dataSocket && close(error));
  };
}

export class FtpConnections {
  readonly label: string;
  readonly #all = new Set<Client>();
  readonly #idle: Client[] = [];
  #endpoints: FtpEndpoint[];
  readonly #address: FtpAddress;
  #turn: Promise<unknown> = Promise.resolve();
  #state: 'open' | 'lost' | 'closed' = 'open';

  constructor(address: FtpAddress) {
    this.#address = address;
    this.#endpoints = address.endpoints;
    const { user, host, endpoints } = address;
    this.label = `${user}@${host.includes(':') ? `[${host}]` : host}:${endpoints[0]!.port}`;
  }

  /** False once the server or the network has ended the last connection. */
  get isAlive(): boolean {
    this.#dropClosed();
    return this.#state === 'open';
  }

  #dropClosed(): void {
    for (const client of this.#idle.filter(({ closed }) => closed)) this.#drop(client, true);
  }

  close(): void {
    this.#state = 'closed';
    for (const client of this.#all) this.#drop(client);
  }

  /** Runs a short piece of work. These take turns, so that many calls need only one connection. */
  run<Result>(context: FtpContext, work: (client: Client) => Promise<Result>): Promise<Result> {
    return this.#inTurn(context, async () => this.#use(await this.#take(context), context, work));
  }

  /** Runs a transfer. It keeps its connection, and lets the next work have its turn. */
  async transfer(context: FtpContext, work: (client: Client) => Promise<unknown>): Promise<void> {
    const started = await this.#inTurn(context, async () => {
      const done = this.#use(await this.#take(context), context, work);
      done.catch(ignore);
      return { done };
    });
    await started.done;
  }

  #inTurn<Result>({ signal }: FtpContext, work: () => Promise<Result>): Promise<Result> {
    const running = this.#turn.then(() => (throwIfAborted(signal), work()));
    this.#turn = running.catch(ignore);
    return abortable(running, signal);
  }

  async #take(context: FtpContext): Promise<Client> {
    if (this.#state === 'closed') throw this.#error(undefined, context);
    this.#dropClosed();
    return this.#idle.pop() ?? this.#open(context);
  }

  async #use<Result>(
    client: Client,
    context: FtpContext,
    work: (client: Client) => Promise<Result>,
  ): Promise<Result> {
    // FTP's own ABOR is answered in too many ways to rely on.
    const stopListening = onAbort(context.signal, () => this.#drop(client));
    client.ftp.socket.ref();
    try {
      throwIfAborted(context.signal);
      return await work(client);
    } catch (error) {
      if (!isRefusal(error) && !(error instanceof SshError))
        this.#drop(client, !context.signal?.aborted && !isOfDataSocket(error));
      throw this.#error(error, context);
    } finally {
      stopListening();
      if (client.closed || this.#idle.length >= MAX_IDLE) this.#drop(client);
      else this.#rest(client);
    }
  }

  /** Like an idle session, an idle connection does not keep the process alive. */
  #rest(client: Client): void {
    client.ftp.dataSocket = undefined;
    client.ftp.socket.unref();
    this.#idle.push(client);
  }

  #drop(client: Client, isLoss = false): void {
    if (!this.#all.delete(client)) return;
    if (this.#idle.includes(client)) this.#idle.splice(this.#idle.indexOf(client), 1);
    client.close();
    if (isLoss && this.#all.size === 0 && this.#state === 'open') this.#state = 'lost';
  }

  async #open(context: FtpContext): Promise<Client> {
    const [endpoint, ...others] = this.#endpoints as [FtpEndpoint, ...FtpEndpoint[]];
    const client = new (loadLibrary().Client)(this.#address.timeout);
    this.#all.add(client);
    const stopListening = onAbort(context.signal, () => this.#drop(client));
    try {
      await this.#logIn(client, endpoint);
    } catch (error) {
      this.#drop(client, others.length === 0 && !context.signal?.aborted);
      if (isRefusal(error) && endpoint.secure && !client.ftp.hasTLS)
        throw new SshError('TLS_FAILED', `the server refuses TLS: ${printable(error.message)}`, {
          host: this.label,
          operation: 'connect',
        });
      const isOtherKind = hasCode(
        error,
        'ECONNREFUSED',
        'ERR_SSL_WRONG_VERSION_NUMBER',
        'ERR_SSL_PACKET_LENGTH_TOO_LONG',
      );
      if (others.length === 0 || !isOtherKind) throw this.#error(error, context);
      this.#endpoints = others;
      return await this.#open(context);
    } finally {
      stopListening();
    }
    this.#endpoints = [endpoint];
    client.ftp.socket.setNoDelay();
    preferAnswers(client);
    return client;
  }

  async #logIn(client: Client, { port, secure }: FtpEndpoint): Promise<void> {
    const { host, user, password, tls } = this.#address;
    // Names are bytes, which need not be UTF-8.
    client.ftp.encoding = 'latin1';
    const [userBytes, passwordBytes] = [user, password].map((text) => asBinary(Buffer.from(text)));
    const secureOptions = { ...(!isIP(host) && { servername: host }), ...tls };
    await client.access({
      host,
      port,
      user: userBytes,
      password: passwordBytes,
      secure,
      secureOptions,
    });
    // basic-ftp goes on if the server refuses this, and could then send files as plain text.
    if (secure) await client.send('PROT P');
  }

  #error(error: unknown, { signal, operation, path }: FtpContext): unknown {
    const context = { host: this.label, operation, path };
    if (signal?.aborted) return abortError(signal);
    if (this.#state === 'closed') return new SshError('CLOSED', 'not connected', context);
    if (error instanceof SshError) return error;
    const { code, message, syscall } = error as NodeJS.ErrnoException;
    const { password } = this.#address;
    if (isRefusal(error)) {
      const said = fromBinary(message).toString().slice(0, 500);
      if (error.code !== 530)
        return fromRemoteMessage(said, error.code === 502 ? 'UNSUPPORTED' : 'FTP_FAILED', context);
      // A server may repeat what it was sent.
      return new SshError(
        'AUTH_FAILED',
        printable(password ? said.replaceAll(password, '…') : said),
        context,
      );
    }
    const said = printable(message.trim());
    if (/^Timeout/.test(message))
      return new SshError('ETIMEDOUT', 'the server does not answer', context);
    if (/CERT|SELF_SIGNED|UNABLE_TO|^ERR_(SSL|TLS)_/.test(String(code)))
      return new SshError('TLS_FAILED', `${said} (${code})`, context);
    return new SshError(
      code && (syscall === 'connect' || syscall === 'getaddrinfo' || code === 'ECONNREFUSED')
        ? code
        : 'CONNECTION_LOST',
      said,
      context,
    );
  }
}
