// The operations and jobs of native/, with the types of their arguments and results.

/** A failure as native/runtime/failure.h reports it. */
export interface NativeFailure {
  code: string;
  message: string;
  /** An errno, an SFTP status or a channel's reason code, as `code` says. */
  status: number;
}

declare const keyBrand: unique symbol;
export type KeyHandle = { [keyBrand]: true };

/** Size (text above 2^53), mode, uid, gid, atime, mtime: each only if the server sent it. */
export type NativeAttributes = [(number | string)?, number?, number?, number?, number?, number?];

export type AlgorithmLists = Record<'kex' | 'hostKeys' | 'ciphers' | 'macs', string>;

export interface ProtocolOptions extends AlgorithmLists {
  publicKeys: string;
  compression: boolean;
  rekeyBytes?: number;
  rekeySeconds?: number;
}

export interface DialOptions {
  host: string;
  port: number;
  family?: 4 | 6;
  bindAddress?: string;
  congestion?: string;
  noDelay: boolean;
  tcpKeepAlive: boolean;
}

/** What the two sides agreed on. `In` is from the server, `Out` is to it. */
export interface NegotiatedAlgorithms {
  kex: string;
  hostKey: string;
  cipherIn: string;
  cipherOut: string;
  macIn: string;
  macOut: string;
  compressionIn: string;
  compressionOut: string;
}

export interface Handshake {
  /** In base64. */
  hostKey: string;
  /** The server's IP address, unless the session runs over a stream. */
  address?: string;
  serverBanner: string;
  clientBanner: string;
  algorithms: NegotiatedAlgorithms;
}

export interface AuthReply {
  /** `accepted` answers an offered key: it would do, if signed for. */
  status: 'success' | 'partial' | 'denied' | 'more' | 'accepted';
  /** The methods that can continue, with commas between, once the server has named them. */
  methods?: string;
  challenge?: { name: string; instruction: string; prompts: { prompt: string; echo: boolean }[] };
}

/** A client's request to log in. All is missing where it is malformed or badly signed. */
export interface NativeLogin {
  user?: string;
  method?: 'none' | 'password' | 'publickey' | 'keyboard-interactive' | 'answers';
  password?: string;
  /** In base64. */
  key?: string;
  algorithm?: string;
  /** It has the key's signature, and that is right. */
  verified?: boolean;
  answers?: string[];
}

/** The sizes in use on an SFTP session, in bytes. */
export interface SftpLimits {
  maxPacketLength: number;
  maxReadLength: number;
  maxWriteLength: number;
  /** 0 when the server names no limit. */
  maxOpenHandles: number;
}

/** Like fs.StatsFs. Blocks are of `bsize` bytes. */
export interface StatsFs {
  bsize: number;
  blocks: number;
  bfree: number;
  bavail: number;
  files: number;
  ffree: number;
}

/** What an SCP sender announces. Times are in seconds. */
export type ScpRecord =
  | {
      type: 'file' | 'directory';
      name: Buffer;
      size: number;
      mode: number;
      mtime?: number;
      atime?: number;
    }
  | { type: 'warning'; message: string }
  | { type: 'end-directory' }
  | { type: 'end' };

/** An operation with a local end emits `progress` with the bytes so far, and can be cancelled. */
export interface LocalEnd {
  /** The addon works on a duplicate, so the descriptor may be closed at any time. */
  local: { descriptor: number };
  /** The local end is a pipe or a device. */
  sequential: boolean;
  /** File calls with the same number run in order on one thread, apart from those of other transfers. */
  queue?: number;
  rate?: RateLimit;
}

/** Pumps with the same id share the limit. */
export interface RateLimit {
  id: number;
  bytesPerSecond: number;
}

export interface PumpOptions extends LocalEnd {
  size: number;
  /**
   * With this id the pump moves chunks, not the whole file. It emits `wantsChunk`, and `arrived`
   * with [start, end] pairs in place of `progress`.
   */
  feed?: number;
  concurrency?: number;
  requestSize?: number;
  /** Pages of zeros are not written. The caller gives the target its length. */
  sparse?: boolean;
  /** A local target is written over, so its holes have to be punched. */
  hasOldBytes?: boolean;
}

/** Files that each fit one request, to names where nothing is. */
export interface BatchOptions {
  sftp: number;
  batch: number;
  queue: number;
  folders: { from: Buffer; to: Buffer; names: Buffer[]; sizes: number[] }[];
  /** A file's temporary name is a dot, its index in the batch, and this. */
  suffix: string;
  preserveTimes: boolean;
  /** Otherwise a file fails where something has taken its name. */
  mayReplace: boolean;
}

export interface BatchResult {
  bytes: number;
  /** The indexes of the files that were not copied. Nothing is left of them at the target. */
  failed: number[];
}

export interface Traffic {
  /** Sent and received so far. */
  bytes: number;
  /** TCP's smoothed round trip as a multiple of its quickest. 0 unless TCP leads to another machine. */
  inflation: number;
  /** Sent by TCP and not yet acknowledged. 0 where `inflation` is. */
  bytesInFlight: number;
}

export interface Endpoint {
  host: string;
  port: number;
}

export interface PumpResult {
  bytes: number;
  /** How many reads of the source gave data. */
  reads: number;
  /** With `statsAfterReads`: the remote source's, where the server gave them after the last read. */
  attributes?: NativeAttributes;
}

type User = { user: string };
export type WireKey = { type: string; base64: string };
type OnChannel = { channel: number };
type OnPath = { sftp: number; path: Buffer };
type OnTwoPaths = { sftp: number; from: Buffer; to: Buffer };
type OnScp = { scp: number };
type OnFile = { file: number };
type OnSocket = { socket: number };
/** With `announce`, emits `begun` with the length after the server's cap. */
type Aio = OnFile & { position: number; announce?: boolean };

/**
 * Each operation as [arguments, result]. JavaScript picks the id of a new handle, so that it can
 * listen before the first event. A channel emits `data`, `stderr`, `eof`, `exit` and `close`; the
 * session, as id 0, emits `log`, `banner`, `incoming` and, last of all, `close`.
 */
export interface Operations {
  /** Without `dial` it emits `bridge`, with the descriptor of a socket that JavaScript must carry. */
  'session.connect': [
    { dial?: DialOptions; protocol: ProtocolOptions; logLevel: number },
    Handshake,
  ];
  'session.keepalive': [{ interval: number; maxUnanswered: number }, void];
  /** A global request. Undefined when the server refuses. */
  'session.request': [{ name: string; fields: Buffer }, Buffer | undefined];
  /** Gives the quickest seen, counting one that another connection to the same server has seen. */
  'session.roundTrip': [{ microseconds?: number }, number];
  'session.traffic': [object, Traffic];
  'session.pin': [{ cpu: number }, void];
  /** A message that libssh has no fitting call for. */
  'session.send': [{ message: Buffer }, void];
  'session.cancel': [{ operation: number }, void];
  'session.close': [object, void];

  /** Gives the client's version line. The session then also emits `login` and `request`, and its channels `request`. */
  'server.accept': [
    Pick<LocalEnd, 'local'> & { hostKeys: KeyHandle[]; software: string; publicKeys: string },
    string,
  ];
  /** Sends keyboard-interactive questions. */
  'server.ask': [{ message: Buffer }, void];
  'server.grant': [object, void];

  'auth.none': [User, AuthReply];
  'auth.password': [User & { password: string }, AuthReply];
  'auth.offerKey': [User & WireKey, AuthReply & { algorithm: string; sessionId: Buffer }];
  'auth.privateKey': [User & { key: KeyHandle; certificate?: WireKey }, AuthReply];
  'auth.signedRequest': [User & { message: Buffer }, AuthReply];
  /** An empty `client` is the default principal. */
  'auth.gssapi': [User & { host: string; client: string; delegate: boolean }, AuthReply];
  'auth.interactive': [User & { answers?: string[] }, AuthReply];

  /** With a `socket`, the data of these two goes to that, and not to JavaScript. */
  'channel.open': [OnChannel & Partial<OnSocket> & { type: string; fields: Buffer }, void];
  'channel.accept': [
    OnChannel & Partial<OnSocket> & { sender: number; window: number; maxPacket: number },
    void,
  ];
  'channel.reply': [OnChannel & { granted: boolean }, void];
  'channel.shell': [OnChannel, boolean];
  'channel.subsystem': [OnChannel & { name: string }, boolean];
  'channel.pty': [OnChannel & { term: string; cols: number; rows: number; modes: Buffer }, boolean];
  'channel.x11': [OnChannel & { cookie: string; screen: number }, boolean];
  'channel.exec': [OnChannel & { command: Buffer }, boolean];
  'channel.env': [OnChannel & { name: string; value: string }, boolean];
  /** A request that wants no reply. */
  'channel.notice': [OnChannel & { name: string; payload: Buffer }, void];
  /** Settles when there is room for more. */
  'channel.write': [OnChannel & { data: Uint8Array[]; isStderr: boolean }, void];
  'channel.end': [OnChannel, void];
  'channel.consumed': [OnChannel & { bytes: number }, void];
  'channel.close': [OnChannel, void];

  /** These two run a channel over a local socket, until it closes. */
  'pipe.receive': [OnChannel & Pick<LocalEnd, 'local'>, void];
  'pipe.transmit': [OnChannel, void];

  /** Gives the address that a TCP listener has bound. */
  'socket.listen': [OnSocket & (Endpoint | { path: string }), Endpoint | undefined];
  /** Until the listener closes, it emits `connection` with a new socket's id and origin, and `error`. */
  'socket.acceptAll': [OnSocket, void];
  'socket.connect': [OnSocket & (DialOptions | { path: string }), void];
  /** Gives fewer bytes only at the end of the stream. */
  'socket.read': [OnSocket & { length: number }, Buffer];
  'socket.write': [OnSocket & { data: Buffer }, void];
  /** Joins the socket and its channel until both have ended, and then emits `close`. */
  'socket.splice': [OnSocket, void];
  'socket.close': [OnSocket & { resets: boolean }, void];

  'sftp.start': [
    OnChannel & { sftp: number },
    { extensions: [string, string][]; limits: SftpLimits; roundTrip: number },
  ];
  'sftp.close': [{ sftp: number }, void];
  /** Turns off the guard against a handle that is given twice, which costs round trips. */
  'sftp.trustHandles': [{ sftp: number }, void];
  'sftp.stat': [OnPath, NativeAttributes];
  'sftp.lstat': [OnPath, NativeAttributes];
  'sftp.readlink': [OnPath, Buffer];
  'sftp.unlink': [OnPath, void];
  'sftp.rename': [OnTwoPaths, void];
  /** A request that libssh has no call for; `fields` follow its id. */
  'sftp.request': [{ sftp: number; type: number; fields: Buffer }, Buffer];
  'sftp.realpath': [OnPath, Buffer];
  'sftp.expandPath': [OnPath, Buffer];
  'sftp.rmdir': [OnPath, void];
  'sftp.hardlink': [OnTwoPaths, void];
  'sftp.statvfs': [OnPath, StatsFs];
  'sftp.opendir': [OnPath & { directory: number }, void];
  /** Gives the entries of one reply, and none at the end. A NUL ends each name. */
  'directory.read': [{ directory: number }, { names: Buffer; attributes: NativeAttributes[] }];
  'directory.close': [{ directory: number }, void];

  /** Gives the server's handle. */
  'file.open': [OnPath & OnFile & { flags: number; mode: number }, Buffer];
  'file.close': [OnFile, void];
  'file.stat': [OnFile, NativeAttributes];
  'file.sync': [OnFile, void];
  'file.read': [Aio & { length: number }, Buffer];
  'file.write': [Aio & { data: Uint8Array }, number];

  'scp.start': [OnChannel & OnScp & { command: Buffer; writing: boolean }, void];
  'scp.free': [OnScp, void];
  /** A file where there is a size, and otherwise a directory. */
  'scp.push': [
    OnScp & { name: Buffer; mode: number; size?: number; mtime?: number; atime?: number },
    void,
  ];
  'scp.leave': [OnScp, void];
  'scp.write': [OnScp & { data: Uint8Array }, void];
  'scp.sendFile': [OnScp & LocalEnd, number];
  'scp.pull': [OnScp, ScpRecord];
  'scp.accept': [OnScp, void];
  'scp.deny': [OnScp & { reason: string }, void];
  'scp.read': [OnScp & { length: number }, Buffer];
  'scp.receiveFile': [OnScp & LocalEnd, number];

  /** Before it stores a byte it emits `opened`, with the file's attributes if the server gives them. */
  'transfer.download': [PumpOptions & OnFile & { statsAfterReads: boolean }, PumpResult];
  /** Also emits `windowBound` once, when stripes would make it faster. */
  'transfer.upload': [PumpOptions & OnFile & { upload: number }, PumpResult];
  /** Answers `wantsChunk`. Without a start there is none left. */
  'transfer.feed': [{ feed: number; start?: number; end?: number }, void];
  /** Helps an upload until it ends or this file is closed. */
  'transfer.stripe': [OnFile & { upload: number }, void];

  'batch.download': [BatchOptions, BatchResult];
  'batch.upload': [BatchOptions, BatchResult];
  /** The batch ends soon, and counts what it has not finished as failed. */
  'batch.stop': [{ batch: number }, void];
}

export type OperationName = keyof Operations;
export type ArgumentsOf<Name extends OperationName> = Operations[Name][0];
export type ResultOf<Name extends OperationName> = Operations[Name][1];

/** A private key, with its unencrypted text in two formats. */
export interface NativeKey {
  handle: KeyHandle;
  openssh: string;
  pkcs8: string;
}

/** Work on libuv's pool, as [arguments, result]. */
export interface Jobs {
  'key.generate': [{ type: string; bits: number }, NativeKey];
  'key.importPrivate': [{ text: string; passphrase?: string }, NativeKey];
  'key.checkPublic': [WireKey, void];
  'key.bcrypt': [{ passphrase: string; salt: Buffer; rounds: number; length: number }, Buffer];
  'key.sign': [{ key: KeyHandle; data: Buffer; namespace: string; hash: string }, string];
  /** Gives the signer in base64, if the signature is right. */
  'key.verify': [{ data: Buffer; signature: string; namespace: string }, string | undefined];
  /** Gives `to` the ACL and other extended attributes of `from`, and tells whether there is an ACL. */
  'file.copyExtendedAttributes': [{ from: Buffer; to: LocalEnd['local'] }, boolean];
  /** Name and attributes of each entry, in one flat array. The attributes are missing where lstat fails. */
  'folder.list': [{ path: Buffer }, (Buffer | NativeAttributes | undefined)[]];
}
