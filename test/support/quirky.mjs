// Servers with the quirks and faults that OpenSSH does not have.
import { once } from 'node:events';
import fs from 'node:fs';
import ssh2 from 'ssh2';
import { onTestFinished } from 'vitest';
import { describeServer, keygen, launch, makeAccount, tool, toolEnv } from './sshd.mjs';

export const FXP = {
  INIT: 1,
  VERSION: 2,
  OPEN: 3,
  CLOSE: 4,
  READ: 5,
  WRITE: 6,
  LSTAT: 7,
  FSTAT: 8,
  SETSTAT: 9,
  FSETSTAT: 10,
  OPENDIR: 11,
  READDIR: 12,
  REMOVE: 13,
  MKDIR: 14,
  STAT: 17,
  RENAME: 18,
  SYMLINK: 20,
  STATUS: 101,
  HANDLE: 102,
  DATA: 103,
  NAME: 104,
  ATTRS: 105,
  EXTENDED: 200,
};

export function u32(value) {
  const bytes = Buffer.alloc(4);
  bytes.writeUInt32BE(value);
  return bytes;
}
export const str = (value) => Buffer.concat([u32(Buffer.byteLength(value)), Buffer.from(value)]);

/** An SFTP packet without its length: its type, its id and its fields. */
export const packet = (type, id, ...fields) => Buffer.concat([Buffer.of(type), u32(id), ...fields]);
export const statusFor = (request, code, text = '') =>
  packet(FXP.STATUS, request.readUInt32BE(1), u32(code), str(text), str(''));

/** The first string of a request, which is a path or a handle, and where its other fields start. */
export function firstField(request) {
  const end = 9 + request.readUInt32BE(5);
  return { text: request.toString('latin1', 9, end), end };
}

/** An ATTRS or a NAME reply, after `edit` has changed each `{ size, owner, mode, times }` in it. Undefined for other replies. */
export function editAttributes(reply, edit) {
  if (reply[0] !== FXP.NAME && reply[0] !== FXP.ATTRS) return undefined;
  const isListing = reply[0] === FXP.NAME;
  let at = isListing ? 9 : 5;
  const parts = [reply.subarray(0, at)];
  const take = (length) => reply.subarray(at, (at += length));
  for (let left = isListing ? reply.readUInt32BE(5) : 1; left > 0; left--) {
    if (isListing) parts.push(take(4 + reply.readUInt32BE(at)), take(4 + reply.readUInt32BE(at)));
    const flags = take(4).readUInt32BE();
    const found = {
      size: flags & 1 ? take(8).readBigUInt64BE() : undefined,
      owner: flags & 2 ? take(8) : undefined,
      mode: flags & 4 ? take(4).readUInt32BE() : undefined,
      times: flags & 8 ? take(8) : undefined,
    };
    edit(found);
    const size =
      found.size === undefined
        ? undefined
        : Buffer.concat([u32(Number(found.size >> 32n)), u32(Number(found.size & 0xffffffffn))]);
    const fields = [
      size,
      found.owner,
      found.mode === undefined ? undefined : u32(found.mode),
      found.times,
    ];
    parts.push(
      u32(fields.reduce((bits, field, bit) => (field ? bits | (1 << bit) : bits), 0)),
      ...fields.filter(Boolean),
    );
  }
  return Buffer.concat(parts);
}

function eachPacket(stream, handle) {
  let pending = Buffer.alloc(0);
  stream.on('data', (chunk) => {
    pending = Buffer.concat([pending, chunk]);
    while (pending.length >= 4 && pending.length >= 4 + pending.readUInt32BE()) {
      const end = 4 + pending.readUInt32BE();
      handle(pending.subarray(4, end));
      pending = pending.subarray(end);
    }
  });
}

/** An SSH server that lets anyone in, and leaves each session channel to `onSession`. */
export async function startFakeServer(onSession, onClient = () => {}) {
  const user = makeAccount();
  const hostKey = keygen(`${user.folder}/host`, '-t', 'ecdsa');
  const server = new ssh2.Server({ hostKeys: [fs.readFileSync(hostKey.file)] }, (client) => {
    client.setNoDelay(true);
    client.on('error', () => {}).on('authentication', (attempt) => attempt.accept());
    client.on('session', (accept) => onSession(accept(), client));
    onClient(client);
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => void server.close());
  return describeServer(user, { port: server.address().port }, '127.0.0.1', [hostKey.publicKey]);
}

/**
 * The real sftp-server behind a filter. `request(packet, channel)` may change a request, or give an
 * answer in the server's place; `reply(packet, request)` may give another reply. `extensions: false` hides them all.
 */
export function startQuirkySftp({ request, reply, extensions = true }) {
  return startFakeServer((session) =>
    session.on('subsystem', (accept) => {
      const channel = accept();
      const real = launch(tool('sftp-server'), [], {
        env: toolEnv(),
        stdio: ['pipe', 'pipe', 'ignore'],
      });
      real.stdin.on('error', () => {});
      channel.on('close', () => real.kill());
      const open = new Map();
      eachPacket(channel, (asked) => {
        open.set(asked.readUInt32BE(1), asked);
        const answer = request?.(asked, channel);
        if (answer) channel.write(str(answer));
        else if (answer !== null) real.stdin.write(str(asked));
      });
      eachPacket(real.stdout, (answer) => {
        const plain = answer[0] === FXP.VERSION && !extensions ? answer.subarray(0, 5) : answer;
        const id = answer.readUInt32BE(1);
        channel.write(str(reply?.(plain, open.get(id)) ?? plain));
        open.delete(id);
      });
    }),
  );
}
