import fs from 'node:fs';
import path from 'node:path';
import { expect, test } from 'vitest';
import { libsshSource } from '../../scripts/setup/libssh.mjs';
import { ROOT } from '../support/helpers.mjs';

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
