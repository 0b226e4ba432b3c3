// Every way to move a file, behind one signature: (server, from, to, options).
import { copy } from 'libssh-ts';
import { open, openSftp } from './helpers.mjs';
import { at as remote } from './sshcp.mjs';

const local = (path) => path;
const bySftp = (direction) => async (server, from, to, options) =>
  (await openSftp(server))[direction](from, to, options);
const byScp = (direction) => async (server, from, to, options) =>
  (await open(server)).scp[direction](from, to, options);
const byCopy = (source, target, usual) => (server, from, to, options) =>
  copy([from].flat().map(source), target(to), {
    ...server.options,
    port: server.port,
    ...usual,
    ...options,
  });
const IN_CHUNKS = { connections: 2, maxChunkSize: 1 << 18 };

export const EXACT_SFTP = [
  ['upload()', bySftp('upload')],
  ['download()', bySftp('download')],
];
export const COPIES = [
  ['copy() up', byCopy(local, remote, IN_CHUNKS)],
  ['copy() down', byCopy(remote, local, IN_CHUNKS)],
];
export const BETWEEN_SERVERS = [['copy() between servers', byCopy(remote, remote, IN_CHUNKS)]];
export const EXACT_SCP = [
  ['scp.upload()', byScp('upload')],
  ['scp.download()', byScp('download')],
];
export const SCP_COPIES = [
  ['copy() up by SCP', byCopy(local, remote, { protocol: 'scp' })],
  ['copy() down by SCP', byCopy(remote, local, { protocol: 'scp' })],
];
export const SFTP_WAYS = [...EXACT_SFTP, ...COPIES];

/** The source operand by which a way copies a folder's contents into a folder that may exist. */
export const contentsFor = (name, folder) => (name.startsWith('copy') ? `${folder}/.` : folder);

/** 'success', or the error's code. For a tree with one failure, that failure's code. */
export const outcomeOf = (promise) =>
  promise.then(
    () => 'success',
    (error) => (error.errors?.length === 1 ? error.errors[0].code : (error.code ?? error)),
  );

/** Calls `act` once, when the relay has carried this many bytes in all. */
export function afterTraffic({ relay }, bytes, act) {
  relay.filter = (chunk) => {
    if (relay.bytes.up + relay.bytes.down < bytes) return chunk;
    relay.filter = undefined;
    act();
    return chunk;
  };
}
