import { randomBytes } from 'node:crypto';
import fs from 'node:fs';
import { resumeCopy } from 'libssh-ts';
import { beforeAll, describe, expect, test } from 'vitest';
import { failure, hashOf, MIB, relayed, workspace } from '../support/helpers.mjs';
import { startSshd, tool } from '../support/sshd.mjs';
import { BETWEEN_SERVERS, COPIES, EXACT_SFTP, SCP_COPIES, SFTP_WAYS } from '../support/ways.mjs';

let server;
beforeAll(async () => (server = await startSshd()));

/** A file of `size` with 5,000 random bytes at each of `offsets`, and holes elsewhere. */
function sparseFile({ file }, name, size, offsets) {
  const path = file(name, '');
  const descriptor = fs.openSync(path, 'r+');
  for (const offset of offsets) fs.writeSync(descriptor, randomBytes(5000), 0, 5000, offset);
  fs.ftruncateSync(descriptor, size);
  fs.closeSync(descriptor);
  fs.utimesSync(path, 1000, 1000);
  return path;
}

function expectSparseCopy(from, to) {
  expect(hashOf(to)).toBe(hashOf(from));
  expect(fs.statSync(to).blocks * 512).toBeLessThan(100_000);
}

describe.each([...SFTP_WAYS, ...BETWEEN_SERVERS])('%s', (name, move) => {
  test('keeps holes at the start, in the middle and at the end', async () => {
    const space = workspace();
    const shapes = {
      middle: [8 * MIB, [0, 8 * MIB - 5000]],
      ends: [8 * MIB + 1, [3 * MIB - 77]],
      all: [4 * MIB, []],
      tiny: [10, []],
      empty: [0, []],
    };
    for (const [shape, [size, offsets]] of Object.entries(shapes))
      sparseFile(space, `from/${shape}`, size, offsets);
    const via = await relayed(server);
    const result = await move(via, space.at('from'), space.at('to'), {
      sparse: true,
      verify: true,
    });
    expect(result.bytes).toBe(20 * MIB + 11);
    for (const shape of Object.keys(shapes))
      expectSparseCopy(space.at('from', shape), space.at('to', shape));
    expect(via.relay.bytes.up).toBeLessThan(MIB / 2);
  });

  test.each([2 * MIB, 6 * MIB])('in place over %i old bytes, none of them stays', async (old) => {
    const space = workspace();
    const from = sparseFile(space, 'from', 4 * MIB, [MIB + 1]);
    await move(server, from, space.file('to', old), { sparse: true, inPlace: true });
    expectSparseCopy(from, space.at('to'));
  });

  test('without the option, zeros are written', async () => {
    const space = workspace();
    await move(server, sparseFile(space, 'from', MIB, []), space.at('to'));
    expect(fs.statSync(space.at('to')).blocks * 512).toBeGreaterThanOrEqual(MIB);
  });
});

test.each(COPIES)('%s resumes a partial file that ends in a hole', async (_, move) => {
  const space = workspace();
  const from = sparseFile(space, 'from', 256 * MIB, [0, 200 * MIB]);
  const controller = new AbortController();
  const options = {
    sparse: true,
    maxChunkSize: 4 * MIB,
    checkpoint: space.at('checkpoint'),
    signal: controller.signal,
    onProgress: ({ bytes }) => bytes > MIB && controller.abort(),
  };
  // Without the delay, a copy of holes can end before its second report of progress.
  const via = await relayed(server, { roundTrip: 120 });
  await failure(move(via, from, space.at('to'), options));
  const { bytes } = await resumeCopy(space.at('checkpoint'), via.options);
  expect(bytes).toBeLessThan(255 * MIB);
  expectSparseCopy(from, space.at('to'));
});

test('a server that refuses to set a size still gets the whole length', async () => {
  const config = { Subsystem: `sftp ${tool('sftp-server')} -P fsetstat,setstat` };
  const space = workspace();
  const from = sparseFile(space, 'from', 4 * MIB, [0]);
  await EXACT_SFTP[0][1](await startSshd({ config }), from, space.at('to'), { sparse: true });
  expectSparseCopy(from, space.at('to'));
});

test('a server that takes a file only in order gets the zeros', async () => {
  const space = workspace();
  const from = sparseFile(space, 'from', MIB, [0]);
  await EXACT_SFTP[0][1](server, from, space.at('to'), { sparse: true, randomAccess: false });
  expect(hashOf(space.at('to'))).toBe(hashOf(from));
  expect(fs.statSync(space.at('to')).blocks * 512).toBeGreaterThanOrEqual(MIB);
});

test('the SCP protocol refuses it', async () => {
  const { file, at } = workspace();
  const error = await failure(
    SCP_COPIES[0][1](server, file('from', 1), at('to'), { sparse: true }),
  );
  expect(error.message).toMatch(/options\.sparse does not work with the legacy SCP protocol/);
});
