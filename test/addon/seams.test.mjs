import fs from 'node:fs';
import path from 'node:path';
import { expect, test } from 'vitest';
import { libsshSource } from '../../scripts/setup/libssh.mjs';
import { open, relayed, ROOT } from '../support/helpers.mjs';
import { startSshd } from '../support/sshd.mjs';

const source = path.join(await libsshSource(), 'src');
const code = (name) =>
  fs.readFileSync(path.join(source, name), 'utf8').replace(/\/\*[^]*?\*\//g, '');
const wrapped = fs
  .readFileSync(path.join(ROOT, 'native/seams/wrapped.txt'), 'utf8')
  .match(/^[a-z]\w+/gm);

// Only calls from another file than the one that defines the function are redirected.
const SEAMS = {
  ssh_poll_ctx_dopoll: ['poll.c', ['session.c']],
  ssh_service_request: ['client.c', ['auth.c']],
  sftp_get_new_id: ['sftp_common.c', ['sftp.c', 'sftp_aio.c']],
  sftp_packet_read: ['sftp_common.c', ['sftp.c']],
  sftp_packet_write: ['sftp_common.c', ['sftp.c', 'sftp_aio.c']],
  sftp_recv_response_msg: ['sftp_common.c', ['sftp.c', 'sftp_aio.c']],
};

test.each(wrapped)('%s is defined apart from its callers', (name) => {
  const [definer, callers] = SEAMS[name];
  const definition = new RegExp(`^(\\w+ )?${name}\\(`, 'm');
  expect(code(definer)).toMatch(definition);
  for (const caller of callers) {
    expect(code(caller)).toContain(`${name}(`);
    expect(code(caller)).not.toMatch(definition);
  }
});

test("libssh's SFTP client reaches its channel only through the seams", () => {
  const direct = /ssh_channel_(read|write)\w*\(|sftp_read_and_dispatch\(|sftp_dequeue\(/;
  for (const name of ['sftp.c', 'sftp_aio.c']) expect(code(name)).not.toMatch(direct);
});

test('kex.c drops certificates from the host keys by the call that is renamed', () => {
  expect(code('kex.c')).toContain('ssh_find_all_matching(HOSTKEYS, wanted)');
});

test("packet.c reads a message's type by the call that is renamed", () => {
  expect(code('packet.c')).toContain(
    'ssh_buffer_get_u8(session->in_buffer, &session->in_packet.type)',
  );
});

test('every key exchange has a key pair of its own, whether or not it was made ahead', async () => {
  const sent = [];
  const filter = (chunk, direction) => (direction === 'up' && sent.push(chunk), chunk);
  const server = await relayed(await startSshd(), { filter });
  const logIn = (KexAlgorithms) => open(server, { sshOptions: { KexAlgorithms } });
  const sntrup = 'sntrup761x25519-sha512@openssh.com';
  // This exchange leaves the pair that was made for it to the next one.
  await logIn(`curve25519-sha256,${sntrup}`);
  for (let i = 0; i < 2; i++) await logIn(sntrup);
  await Promise.all(Array.from({ length: 4 }, () => logIn(sntrup)));
  // KEX_ECDH_INIT with 1,190 bytes, of which sntrup761's public key is the first part.
  const messages = Buffer.concat(sent).toString('hex').split('1e000004a6').slice(1);
  expect(messages).toHaveLength(6);
  expect(new Set(messages.map((hex) => hex.slice(0, 128))).size).toBe(6);
});
