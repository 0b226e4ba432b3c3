// The operations and jobs of native/, with the types of their arguments and results.

/** A failure as native/runtime/failure.h reports it. */
export interface NativeFailure {
  code: string;
  message: string;
  /** An errno, an SFTP status or a channel's reason code, as `code` says. */
  status: number;
}

/** These stay in the addon, and JavaScript only holds them. */
declare const kind: unique symbol;
export type KeyHandle = { [kind]: 'key' };
export type LocalFileHandle = { [kind]: 'file' };
export type FolderHandle = { [kind]: 'folder' };
export type SocketHandle = { [kind]: 'socket' };

/** One of Node.js's descriptors. The addon works on a duplicate, so it may be closed at any time. */
export type Descriptor = { descriptor: number };

/** Where the addon gets a socket from. For `bridge` it makes one: see bridge.ts. */
export type NativeStream = Descriptor | SocketHandle | { bridge: number };

/**
 * A file's size (as text above 2^53), mode, uid, gid, atime and mtime. Each is missing unless the
 * server sent it.
 */
export type NativeAttributes = [(number | string)?, number?, number?, number?, number?, number?];

export type AlgorithmLists = Record<'kex' | 'hostKeys' | 'ciphers' | 'macs', string>;

export interface ProtocolOptions extends AlgorithmLists {
  /** The signature algorithms behind `hostKeys`, which may name certificates. */
  hostSignatures: string;
  publicKeys: string;
  compression: boolean;
  rekeyBytes: number;
  rekeySeconds: number;
}

export interface DialOptions {
  host: string;
  port: number;
  family?: 4 | 6;
  /** The first of these that has the family of the server's address is connected from. */
  bindAddresses?: string[];
  trafficClass?: number;
  congestion?: string;
  noDelay: boolean;
  tcpKeepAlive: boolean;
}

/** The algorithms that the client and the server agreed on. */
export interface NegotiatedAlgorithms {
  /** The key exchange method, such as `curve25519-sha256`. */
  kex: string;
  /** The algorithm of the server's host key, such as `ssh-ed25519`. */
  hostKey: string;
  /** The cipher of data from the server. */
  cipherIn: string;
  /** The cipher of data to the server. */
  cipherOut: string;
  /** The MAC of data from the server. */
  macIn: string;
  /** The MAC of data to the server. */
  macOut: string;
  /** The compression of data from the server, or `none`. */
  compressionIn: string;
  /** The compression of data to the server, or `none`. */
  compressionOut: string;
}

export interface Handshake {
  /** The server's public key or certificate, in base64. */
  hostKey: string;
  /** The hash of the first key exchange, which identifies the session. */
  sessionId: Buffer;
  /** The host key's signature of `sessionId`. */
  hostSignature: Buffer;
  /** The server's IP address, unless the session runs over a stream. */
  address?: string;
  serverBanner: string;
  clientBanner: string;
  algorithms: NegotiatedAlgorithms;
}

export interface AuthReply {
  /** `accepted` answers an offered key: the server would accept a signature by it. */
  status: 'success' | 'partial' | 'denied' | 'more' | 'accepted';
  /** The methods that can continue, with commas between, once the server has named them. */
  methods?: string;
  /** The server's text, if it has answered a password by demanding a new one. */
  changeRequest?: string;
  challenge?: { name: string; instruction: string; prompts: { prompt: string; echo: boolean }[] };
}

/**
 * A client's request to log in to our Server. It has only `fields` if the request is malformed or
 * badly signed.
 */
export interface NativeLogin {
  /** The message after its type, for what libssh reads wrongly or does not report. */
  fields: Buffer;
  user?: string;
  method?: 'none' | 'password' | 'publickey' | 'keyboard-interactive' | 'answers';
  password?: string;
  /** The client's public key, in base64. */
  key?: string;
  algorithm?: string;
  /** The request carries a signature by that key, and libssh has verified it. */
  verified?: boolean;
  answers?: string[];
}

/** The limits that apply on an SFTP session. */
export interface SftpLimits {
  /** The most bytes in one SFTP packet. */
  maxPacketLength: number;
  /** The most bytes that one read request asks for. */
  maxReadLength: number;
  /** The most bytes that one write request carries. */
  maxWriteLength: number;
  /** The most files and folders that may be open at once. 0 when the server names no limit. */
  maxOpenHandles: number;
}

/** The size of a file system and its free space, like Node.js's `fs.StatsFs`. */
export interface StatsFs {
  /** The size of a block, in bytes. */
  bsize: number;
  /** The number of blocks in all. */
  blocks: number;
  /** The number of free blocks. */
  bfree: number;
  /** The number of free blocks that an unprivileged user may use. */
  bavail: number;
  /** The number of inodes in all. */
  files: number;
  /** The number of free inodes. */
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

/**
 * The local file of a transfer. An operation that has one emits `progress` with the bytes so far,
 * and can be cancelled.
 */
export interface LocalEnd {
  local: Descriptor | SocketHandle;
  /** The local end is a pipe, a socket or a device. */
  sequential: boolean;
  /**
   * File calls with the same queue number run in order on one disk thread, so a stalled disk delays
   * only that transfer.
   */
  queue?: number;
  rate?: RateLimit;
}

/** A limit on the rate. All pumps that are given the same id share it. */
export interface RateLimit {
  id: number;
  bytesPerSecond: number;
}

export interface PumpOptions extends LocalEnd {
  size: number;
  /**
   * If set, the pump moves chunks and not the whole file, and `transfer.feed` addresses it by this
   * id. It then emits `wantsChunk`, and `arrived` with [start, end] pairs in place of `progress`.
   */
  feed?: number;
  concurrency?: number;
  requestSize?: number;
  /** Pages of zeros are not written. The caller has to extend the target to its full length. */
  sparse?: boolean;
  /** The local target is overwritten in place, so holes have to be punched and not just skipped. */
  hasOldBytes?: boolean;
}

/**
 * A batch of files that each fit in one SFTP request, and whose target names were free when listed.
 */
export interface BatchOptions {
  sftp: number;
  batch: number;
  queue: number;
  folders: { from: Buffer; to: Buffer; names: Buffer[]; sizes: number[] }[];
  /**
   * The end of each temporary name, which is a dot, the file's index in the batch, and this suffix.
   */
  suffix: string;
  preserveTimes: boolean;
  /** Whether a file may replace one that has appeared since the listing. If not, it fails. */
  mayReplace: boolean;
}

export interface BatchResult {
  bytes: number;
  /** The indexes of the files that were not copied. Nothing is left of them at the target. */
  failed: number[];
}

export interface Traffic {
  /** The bytes that the session has sent and received so far. */
  bytes: number;
  /**
   * TCP's smoothed round-trip time divided by its lowest, which rises when packets queue. 0 unless
   * TCP leads to another machine.
   */
  inflation: number;
  /**
   * The bytes that TCP has sent and that are not acknowledged yet. 0 unless TCP leads to another
   * machine.
   */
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
  /**
   * With `statsAfterReads`: the remote source's attributes after the last read, if the server gave
   * them.
   */
  attributes?: NativeAttributes;
}

/** With `unbound`, a request with a key does not name the host key. */
type User = { user: string; unbound: boolean };
export type WireKey = { type: string; base64: string };
type OnChannel = { channel: number };
type OnPath = { sftp: number; path: Buffer };
type OnTwoPaths = { sftp: number; from: Buffer; to: Buffer };
type OnScp = { scp: number };
type OnFile = { file: number };
type OnSocket = { socket: number };
/**
 * With `announce`, the operation emits `begun` with the request's length after the server's limit
 * was applied.
 */
type Aio = OnFile & { position: number; announce?: boolean };

/**
 * Each operation as [arguments, result]. JavaScript picks the id of a new handle, so that it can
 * listen before the first event. A channel emits `data`, `stderr`, `eof`, `exit` and `close`; the
 * session, as id 0, emits `log`, `banner`, `incoming` and, last of all, `close`.
 */
export interface Operations {
  /** Connects by `dial`, or else takes `stream`, and exchanges keys. */
  'session.connect': [
    { dial?: DialOptions; stream?: NativeStream; protocol: ProtocolOptions; logLevel: number },
    Handshake,
  ];
  'session.keepalive': [{ interval: number; maxUnanswered: number }, void];
  /** Sends a global request. The result is undefined if the server refuses. */
  'session.request': [{ name: string; fields: Buffer }, Buffer | undefined];
  /**
   * Returns the lowest round-trip time seen, in microseconds. The argument adds a sample from
   * another connection to the same server.
   */
  'session.roundTrip': [{ microseconds?: number }, number];
  'session.traffic': [object, Traffic];
  /** Sets the IP header's type of service. */
  'session.trafficClass': [{ value: number }, void];
  'session.pin': [{ cpu: number }, void];
  /** Sends an SSH message that libssh has no suitable call for. */
  'session.send': [{ message: Buffer }, void];
  'session.cancel': [{ operation: number }, void];
  'session.close': [object, void];

  /** Returns the client's version line. The session then also emits `login` and `request`, and its channels `request`. */
  'server.accept': [
    { stream: NativeStream; hostKeys: KeyHandle[]; software: string; publicKeys: string },
    string,
  ];
  /** Sends keyboard-interactive questions. */
  'server.ask': [{ message: Buffer }, void];
  'server.grant': [object, void];

  'auth.none': [User, AuthReply];
  'auth.password': [User & { password: string }, AuthReply];
  'auth.offerKey': [User & WireKey, AuthReply & { algorithm: string; isHostBound: boolean }];
  'auth.privateKey': [User & { key: KeyHandle; certificate?: WireKey }, AuthReply];
  'auth.signedRequest': [User & { message: Buffer }, AuthReply];
  /** An empty `client` is the default principal. */
  'auth.gssapi': [User & { host: string; client: string; delegate: boolean }, AuthReply];
  'auth.interactive': [User & { answers?: string[] }, AuthReply];

  /**
   * Opens a channel. With a `socket`, here and in `channel.accept`, its data goes to that socket
   * and not to JavaScript.
   */
  'channel.open': [OnChannel & Partial<OnSocket> & { type: string; fields: Buffer }, void];
  'channel.accept': [
    OnChannel & Partial<OnSocket> & { sender: number; window: number; maxPacket: number },
    void,
  ];
  'channel.reply': [OnChannel & { granted: boolean }, void];
  'channel.shell': [OnChannel, boolean];
  'channel.subsystem': [OnChannel & { name: string }, boolean];
  'channel.pty': [OnChannel & { term: string; cols: number; rows: number; modes: Buffer }, boolean];
  'channel.x11': [
    OnChannel & { cookie: string; screen: number; singleConnection?: boolean },
    boolean,
  ];
  'channel.exec': [OnChannel & { command: Buffer }, boolean];
  'channel.env': [OnChannel & { name: string; value: string }, boolean];
  /** A request that wants no reply. */
  'channel.notice': [OnChannel & { name: string; payload: Buffer }, void];
  /** Queues data to send, and settles when the queue has room for more. */
  'channel.write': [OnChannel & { data: Uint8Array[]; isStderr: boolean }, void];
  'channel.end': [OnChannel, void];
  'channel.consumed': [OnChannel & { bytes: number }, void];
  'channel.close': [OnChannel, void];

  /** With `pipe.transmit`, runs a channel over a local program's stdio in place of SSH, until it closes. */
  'pipe.receive': [OnChannel & { stdin: NativeStream; stdout: NativeStream }, void];
  'pipe.transmit': [OnChannel, void];

  /** Copies both ways. It emits `data`, `written` with a count of our bytes, and at the end `close`. */
  'bridge.run': [{ bridge: number }, void];
  /** Empty data ends the stream. */
  'bridge.write': [{ bridge: number; data: Buffer }, void];
  'bridge.consumed': [{ bridge: number; bytes: number }, void];

  /** Returns the address that a TCP listener has bound. */
  'socket.listen': [OnSocket & (Endpoint | { path: string }), Endpoint | undefined];
  /** Until the listener closes, it emits `connection` with a new socket's id and origin, and `error`. */
  'socket.acceptAll': [OnSocket, void];
  'socket.connect': [OnSocket & (DialOptions | { path: string } | { stream: NativeStream }), void];
  /** Reads exactly `length` bytes, or fewer at the end of the stream. */
  'socket.read': [OnSocket & { length: number }, Buffer];
  'socket.write': [OnSocket & { data: Buffer }, void];
  /** Joins the socket and its channel until both have ended, and then emits `close`. */
  'socket.splice': [OnSocket, void];
  'socket.close': [OnSocket & { resets: boolean }, void];

  'sftp.start': [
    OnChannel & { sftp: number; command?: Buffer },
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
  /** Returns the entries of one reply, and none at the end. A NUL ends each name. `longNames` has one `ls -l` line for each pair of owner and group. */
  'directory.read': [
    { directory: number },
    {
      names: Buffer;
      attributes: NativeAttributes[];
      longNames: [uid: number, gid: number, line: string][];
    },
  ];
  'directory.close': [{ directory: number }, void];

  /** Returns the server's handle. */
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
  /**
   * Besides progress it emits `windowBound` once, when the server's window is the limit and stripes
   * would help.
   */
  'transfer.upload': [PumpOptions & OnFile & { upload: number }, PumpResult];
  /** Answers `wantsChunk` with the next byte range. Without a `start`, no chunk is left. */
  'transfer.feed': [{ feed: number; start?: number; end?: number }, void];
  /**
   * Writes a part of a running upload through this file's channel, until the upload ends or this
   * file is closed.
   */
  'transfer.stripe': [OnFile & { upload: number }, void];

  'batch.download': [BatchOptions, BatchResult];
  'batch.upload': [BatchOptions, BatchResult];
  /** Makes a batch end soon. It reports the files that it has not finished as failed. */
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

/**
 * The addon's calls that need no session and run on libuv's thread pool, each as [arguments,
 * result].
 */
export interface Jobs {
  'key.generate': [{ type: string; bits: number }, NativeKey];
  'key.importPrivate': [{ text: string }, NativeKey];
  /** Returns the key as unencrypted PKCS#8, unless the passphrase is wrong. */
  'key.decryptPem': [{ text: string; passphrase: string }, string | undefined];
  'key.checkPublic': [WireKey, void];
  'key.bcrypt': [{ passphrase: string; salt: Buffer; rounds: number; length: number }, Buffer];
  'key.sign': [{ key: KeyHandle; data: Buffer; namespace: string; hash: string }, string];
  /** Returns the signer in base64, if the signature is right. */
  'key.verify': [{ data: Buffer; signature: string; namespace: string }, string | undefined];
  /** Checks a signature that is in SSH's wire form. */
  'key.verifyRaw': [WireKey & { data: Buffer; signature: Buffer }, boolean];

  // native/platform/file.h describes the rest.
  'path.list': [{ path: Buffer }, NativeListing];
  'path.mayOthersWrite': [{ path: string }, boolean];
  'path.openFolder': [{ path: Buffer }, FolderHandle];
  'folder.openFolder': [InFolder, FolderHandle];
  'folder.openFile': [
    InFolder & { mode: number } & Record<
        'reads' | 'writes' | 'appends' | 'creates' | 'isExclusive' | 'truncates',
        boolean
      >,
    LocalFileHandle,
  ];
  'folder.stat': [InFolder, NativeAttributes];
  'folder.readLink': [InFolder, Buffer];
  'folder.list': [{ folder: FolderHandle }, NativeListing];
  'folder.space': [{ folder: FolderHandle }, StatsFs];
  'folder.setMode': [InFolder & { mode: number }, void];
  'folder.setTimes': [InFolder & { atime: number; mtime: number }, void];
  'folder.makeFolder': [InFolder & { mode: number }, void];
  'folder.makeLink': [InFolder & { text: Buffer }, void];
  'folder.remove': [InFolder & { isFolder: boolean }, void];
  'folder.rename': [InFolder & { to: FolderHandle; newName: Buffer }, void];
  'folder.hardLink': [InFolder & { to: FolderHandle; newName: Buffer }, void];
  'folder.close': [{ folder: FolderHandle }, void];
  /** It needs a destination, and returns the count. */
  'file.read': [{ file: LocalFileHandle; position: number; length: number }, number];
  'file.write': [{ file: LocalFileHandle; position: number; data: Buffer }, void];
  'file.stat': [{ file: LocalFileHandle }, NativeAttributes];
  'file.setMode': [{ file: LocalFileHandle; mode: number }, void];
  'file.setTimes': [{ file: LocalFileHandle; atime: number; mtime: number }, void];
  'file.truncate': [{ file: LocalFileHandle; size: number }, void];
  'file.sync': [{ file: LocalFileHandle }, void];
  'file.close': [{ file: LocalFileHandle }, void];
  'file.inheritAttributes': [{ file: Descriptor; from: Buffer }, boolean];
  'file.restrictToOwner': [{ file: Descriptor }, void];
}

type InFolder = { folder: FolderHandle; name: Buffer };
/** Name and attributes of each entry, in one flat array. The attributes are missing where lstat fails. */
type NativeListing = (Buffer | NativeAttributes | undefined)[];
