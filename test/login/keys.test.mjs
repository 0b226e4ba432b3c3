import { createPrivateKey, generateKeyPairSync, randomBytes, sign, verify } from 'node:crypto';
import fs from 'node:fs';
import { inspect } from 'node:util';
import fc from 'fast-check';
import { Key, SshError } from 'libssh-ts';
import { beforeAll, describe, expect, test, vi } from 'vitest';
import { failure, MIB, modeOf, run, runScript, workspace } from '../support/helpers.mjs';
import { keygen, tool } from '../support/sshd.mjs';

const TYPES = [
  ['ed25519', 256],
  ['ecdsa', 256],
  ['ecdsa', 384],
  ['ecdsa', 521],
  ['rsa', 2048],
];
const read = (file) => fs.readFileSync(file, 'utf8');

async function output(program, args, options) {
  const result = await run(tool(program), args, options);
  expect(result, result.stderr).toMatchObject({ status: 0 });
  return result.stdout;
}
const sshKeygen = (args, options) => output('ssh-keygen', args, options);
const fingerprintOf = async (file, hash = 'sha256') =>
  (await sshKeygen(['-l', '-E', hash, '-f', file])).split(' ')[1];
const made = (...args) => keygen(workspace().at('key'), ...args);

async function puttygen(file, version, passphrase = '', ...more) {
  const { at, file: write } = workspace();
  await output('puttygen', [
    file,
    '-o',
    at('key.ppk'),
    '--new-passphrase',
    write('pass', passphrase),
    '--ppk-param',
    [`version=${version}`, 'passes=2', ...more].join(),
  ]);
  return at('key.ppk');
}

/** A key that can really sign, and not only name its public half. */
async function expectWorking(key, fingerprint) {
  const signer = await Key.verify('data', await key.sign('data', { namespace: 'test' }), {
    namespace: 'test',
  });
  expect([key.isPrivate, key.fingerprint(), signer.fingerprint()]).toEqual([
    true,
    fingerprint,
    fingerprint,
  ]);
}

describe.each(TYPES)('%s %i', (type, bits) => {
  let theirs, fingerprint;
  beforeAll(async () => {
    theirs = made('-t', type, '-b', String(bits));
    fingerprint = await fingerprintOf(theirs.file);
  });

  test('ssh-keygen reads what we generate and save', async () => {
    const key = await Key.generate(type, { bits, comment: 'me@here' });
    expect([key.size, key.isPrivate, key.publicKey.isPrivate]).toEqual([bits, true, false]);
    const { at } = workspace();
    for (const format of ['openssh', 'pem', 'pkcs8']) {
      for (const passphrase of ['', 'sésame ouvre']) {
        const file = at(format + passphrase.length);
        await key.save(file, { format, passphrase });
        expect(modeOf(file)).toBe(0o600);
        await expectWorking(await Key.load(file, { passphrase }), key.fingerprint());
        if (passphrase)
          expect(await failure(Key.load(file, { passphrase: 'no' }))).toMatchObject({
            code: 'KEY_PASSPHRASE_WRONG',
          });
        // OpenSSH 9.2 reads Ed25519 in its own format only.
        if (type === 'ed25519' && format !== 'openssh') continue;
        const line = (await sshKeygen(['-y', '-P', passphrase, '-f', file])).trim();
        expect(line).toBe(format === 'openssh' ? String(key) : String(key).replace(' me@here', ''));
      }
    }
  });

  test("we read ssh-keygen's private and public formats", async () => {
    const key = await Key.load(theirs.file);
    expect([String(key), key.comment]).toEqual([theirs.publicKey, 'key']);
    for (const format of type === 'ed25519' ? ['RFC4716'] : ['RFC4716', 'PEM', 'PKCS8']) {
      for (const passphrase of ['', 'sesame']) {
        const file = workspace().at('copy');
        fs.copyFileSync(theirs.file, file);
        await sshKeygen(['-p', '-a', '2', '-m', format, '-N', passphrase, '-f', file]);
        await expectWorking(await Key.load(file, { passphrase }), fingerprint);
      }
      const exported = await Key.parse(await sshKeygen(['-e', '-m', format, '-f', theirs.file]));
      expect([exported.isPrivate, exported.equals(key)]).toEqual([false, true]);
      const ours = workspace().file(
        'public',
        await key.publicKey.export({ format: format.toLowerCase() }),
      );
      // ssh-keygen takes only RSA as PEM.
      if (format !== 'PEM' || type === 'rsa')
        expect(theirs.publicKey).toContain(
          (await sshKeygen(['-i', '-m', format, '-f', ours])).trim(),
        );
    }
    const [name, base64] = theirs.publicKey.split(' ');
    for (const other of [
      await Key.load(`${theirs.file}.pub`),
      await Key.parse(base64, { type: name }),
    ]) {
      expect([other.type, other.size, other.fingerprint()]).toEqual([name, bits, fingerprint]);
    }
  });

  test.each([2, 3])('PPK %i loads, plain and encrypted', async (version) => {
    await expectWorking(await Key.load(await puttygen(theirs.file, version)), fingerprint);
    const file = await puttygen(theirs.file, version, 'sesame');
    await expectWorking(await Key.load(file, { passphrase: 'sesame' }), fingerprint);
    expect(await failure(Key.load(file, { passphrase: 'no' }))).toMatchObject({
      code: 'KEY_PASSPHRASE_WRONG',
      path: file,
    });
    expect(await failure(Key.load(file))).toMatchObject({ code: 'KEY_PASSPHRASE_REQUIRED' });
  });

  test('hashes are as ssh-keygen prints them', async () => {
    const key = await Key.load(theirs.file);
    for (const hash of ['md5', 'sha1', 'sha256']) {
      expect(key.fingerprint(hash)).toBe(await fingerprintOf(theirs.file, hash));
      expect(key.hexHash(hash).replaceAll(':', '')).toBe(key.hash(hash).toString('hex'));
    }
    expect(`MD5:${key.hexHash('md5')}`).toBe(key.fingerprint('md5'));
  });

  test('the key converts to and from a KeyObject', async () => {
    const key = await Key.load(theirs.file);
    const [secret, known] = [key.toKeyObject(), key.publicKey.toKeyObject()];
    const hash = type === 'ed25519' ? null : 'sha256';
    expect(verify(hash, Buffer.from('x'), known, sign(hash, Buffer.from('x'), secret))).toBe(true);
    await expectWorking(await Key.fromKeyObject(secret), fingerprint);
    expect(await Key.fromKeyObject(known)).toSatisfy((back) => back.equals(key) && !back.isPrivate);
  });

  test.each(['sha256', 'sha512'])(
    'signatures with %s work both ways with ssh-keygen -Y',
    async (hash) => {
      const { file } = workspace();
      const key = await Key.load(theirs.file);
      for (const input of [randomBytes(100_000), Buffer.alloc(0)]) {
        const ours = await key.sign(input, { namespace: 'file', hash });
        expect(Buffer.from(ours.split('\n').slice(1, -2).join(''), 'base64').includes(hash)).toBe(
          true,
        );
        await sshKeygen(
          [
            '-Y',
            'verify',
            '-n',
            'file',
            '-I',
            'me',
            '-f',
            file('signers', `me ${theirs.publicKey}`),
            '-s',
            file('sig', ours),
          ],
          { input },
        );
        const signature = await sshKeygen(
          ['-Y', 'sign', '-n', 'file', '-O', `hashalg=${hash}`, '-f', theirs.file],
          { input },
        );
        expect(
          (
            await Key.verify(input, signature.replaceAll('\n', '\r\n'), { namespace: 'file' })
          ).fingerprint(),
        ).toBe(fingerprint);
      }
    },
  );
});

test('the namespace of a signature is `file` unless one is named', async () => {
  const key = await Key.generate();
  for (const signature of [await key.sign('data'), await key.sign('data', { hash: 'sha256' })])
    for (const options of [undefined, { namespace: 'file' }])
      expect((await Key.verify('data', signature, options)).fingerprint()).toBe(key.fingerprint());
  const other = await key.sign('data', { namespace: 'git' });
  expect((await failure(Key.verify('data', other))).code).toBe('SIGNATURE_INVALID');
  expect(await failure(key.sign('data', { namespace: undefined }))).toBeInstanceOf(TypeError);
});

test('a signature that does not hold says why', async () => {
  const key = await Key.generate();
  const signature = await key.sign('data', { namespace: 'git' });
  for (const [data, text, namespace, why] of [
    ['date', signature, 'git', 'does not match'],
    ['data', signature, 'file', "namespace 'git'"],
    ['data', signature.slice(0, 200), 'git', 'damaged'],
    ['data', '', 'git', 'no SSH signature'],
  ]) {
    expect(await failure(Key.verify(data, text, { namespace }))).toMatchObject({
      code: 'SIGNATURE_INVALID',
      message: expect.stringContaining(why),
    });
  }
  expect(await failure(key.sign('data', {}))).toBeInstanceOf(TypeError);
  expect(await failure(key.publicKey.sign('data', { namespace: 'git' }))).toMatchObject({
    code: 'KEY_NOT_PRIVATE',
  });
});

test.each([
  'aes128-cbc',
  '3des-cbc',
  'aes192-ctr',
  'aes256-gcm@openssh.com',
  'chacha20-poly1305@openssh.com',
])('a key that is encrypted with %s', async (cipher) => {
  const { file } = made('-Z', cipher, '-a', '2', '-N', 'sesame');
  const passphrase = vi.fn(({ attempt }) => (attempt === 1 ? 'wrong' : 'sesame'));
  await expectWorking(await Key.load(file, { passphrase }), await fingerprintOf(file));
  expect(passphrase).toHaveBeenCalledTimes(2);
});

test.each(['argon2d', 'argon2i'])('PPK 3 with %s loads', async (kdf) => {
  const { file } = made();
  await expectWorking(
    await Key.load(await puttygen(file, 3, 'x', `kdf=${kdf}`, 'parallelism=2'), {
      passphrase: 'x',
    }),
    await fingerprintOf(file),
  );
});

describe('as people save them', () => {
  const utf16 = (text) => Buffer.from(`\ufeff${text.replaceAll('\n', '\r\n')}`, 'utf16le');
  const FORMS = {
    'literal \\n': (text) => text.replaceAll('\n', '\\n'),
    'literal \\r\\n, escaped twice': (text) => text.replaceAll('\n', '\\\\r\\\\n'),
    'spaces for newlines': (text) => text.replaceAll('\n', ' '),
    JSON: (text) => JSON.stringify(text),
    'single quotes': (text) => `'${text}'`,
    indented: (text) => text.replace(/^/gm, '    '),
    'no last newline': (text) => text.trimEnd(),
    CRLF: (text) => text.replaceAll('\n', '\r\n'),
    'a byte-order mark': (text) => Buffer.from(`\ufeff${text}`),
    'UTF-16': utf16,
    'UTF-16, big-endian': (text) => utf16(text).swap16(),
    base64: (text) => Buffer.from(text).toString('base64'),
  };
  let samples, fingerprint;
  beforeAll(async () => {
    const { file } = made('-t', 'ecdsa', '-C', 'DOMAIN\\né');
    const key = await Key.load(file);
    fingerprint = key.fingerprint();
    await sshKeygen(['-c', '-C', 'a comment', '-f', file]);
    samples = [
      read(file),
      read(`${file}.pub`),
      await sshKeygen(['-e', '-f', file]),
      read(await puttygen(file, 2, 'x')),
      read(await puttygen(file, 3, 'x')),
      await key.export({ format: 'pem', passphrase: 'x' }),
      await key.export({ format: 'pkcs8' }),
    ];
  });

  test.each(Object.keys(FORMS))('a key loads with this change: %s', async (form) => {
    for (const sample of samples) {
      const key = await Key.parse(FORMS[form](sample), { passphrase: 'x' });
      expect([key.fingerprint(), key.comment]).toEqual([
        fingerprint,
        (await Key.parse(sample, { passphrase: 'x' })).comment,
      ]);
    }
  });

  test('a line of authorized_keys, a line that was wrapped, and odd comments', async () => {
    const line = samples[1].trim();
    for (const text of [
      `# mine\ncommand="echo a b",no-pty ${line}`,
      line.replace(/.{60}/g, '$&\n'),
    ]) {
      expect((await Key.parse(text)).fingerprint()).toBe(fingerprint);
    }
    const { file, publicKey } = made('-C', 'DOMAIN\\né');
    for (const path of [`${file}.pub`, await puttygen(file, 3)])
      expect(String(await Key.load(path))).toBe(publicKey);
    const long = await Key.parse(`${line} ${'ü'.repeat(90)}`);
    const rfc = await long.export({ format: 'rfc4716' });
    expect(rfc.split('\n').every((each) => Buffer.byteLength(each) <= 72)).toBe(true);
    expect((await Key.parse(rfc)).comment).toBe(long.comment);
  });

  test('any damage is an SshError, or leaves a key that works', async () => {
    const damage = fc.tuple(
      fc.nat(samples.length - 1),
      fc.nat(),
      fc.nat(3),
      fc.string({ maxLength: 3 }),
    );
    await fc.assert(
      fc.asyncProperty(damage, async ([index, place, cut, insert]) => {
        const at = place % samples[index].length;
        const text = samples[index].slice(0, at) + insert + samples[index].slice(at + cut);
        const key = await Key.parse(text, { passphrase: 'x' }).catch(
          (error) => expect(error).toBeInstanceOf(SshError) && undefined,
        );
        if (key?.isPrivate) await expectWorking(key, fingerprint);
      }),
      { seed: 1, numRuns: 300 },
    );
  });
});

test('an Ed25519 key that starts or ends with a zero byte survives every format', async () => {
  const fromSeed = (seed) =>
    createPrivateKey({
      key: Buffer.concat([Buffer.from('302e020100300506032b657004220420', 'hex'), seed]),
      format: 'der',
      type: 'pkcs8',
    });
  const seeds = Array.from({ length: 2000 }, (_, i) =>
    Buffer.concat([Buffer.of(0, i >> 8, i)], 32),
  );
  const object = fromSeed(
    seeds.find(
      (seed) => Buffer.from(fromSeed(seed).export({ format: 'jwk' }).x, 'base64url')[0] === 0,
    ),
  );
  const key = await Key.fromKeyObject(object);
  const file = workspace().at('key');
  await key.save(file);
  for (const text of [
    read(file),
    await key.export({ format: 'pkcs8' }),
    read(await puttygen(file, 2)),
  ]) {
    expect((await Key.parse(text)).toKeyObject().equals(object)).toBe(true);
  }
  expect(await fingerprintOf(file)).toBe(key.fingerprint());
});

test('what is no usable key gets a message of its own', async () => {
  const dsa = generateKeyPairSync('dsa', { modulusLength: 1024 }).privateKey;
  const pkcs8 = (object, more) => object.export({ format: 'pem', type: 'pkcs8', ...more });
  const { at } = workspace();
  await output('puttygen', [
    '-q',
    '-t',
    'dsa',
    '-b',
    '1024',
    '--new-passphrase',
    '/dev/null',
    '-o',
    at('dsa.ppk'),
  ]);
  const converted = async (format) => (
    await output('puttygen', [at('dsa.ppk'), '-O', format, '-o', at(format)]),
    read(at(format))
  );
  const { file, publicKey } = made();
  for (const [text, code, why] of [
    ...[
      pkcs8(dsa),
      pkcs8(dsa, { cipher: 'aes-128-cbc', passphrase: 'x' }),
      read(at('dsa.ppk')),
      await converted('private-openssh'),
      await converted('private-openssh-new'),
      await converted('public-openssh'),
    ].map((each) => [each, 'KEY_UNSUPPORTED', 'DSA']),
    [pkcs8(generateKeyPairSync('ed448').privateKey), 'KEY_UNSUPPORTED', 'ed448'],
    ['', 'KEY_INVALID', 'empty'],
    ['~/.ssh/id_rsa', 'KEY_INVALID', 'a path'],
    [read(file).slice(0, 200), 'KEY_INVALID', 'cut short'],
    [read(file).replaceAll('-----', '—–'), 'KEY_INVALID', 'dashes'],
    [read(file).replace(/-.*-/g, ''), 'KEY_INVALID', 'lines are missing'],
    [`${publicKey}\n${publicKey}`, 'KEY_INVALID', 'more than one'],
    [publicKey.replace('ed25519', 'rsa'), 'KEY_INVALID', 'says ssh-rsa'],
    [
      read(await puttygen(file, 3)).replace('Comment: key', 'Comment: new'),
      'KEY_INVALID',
      'edited',
    ],
    [
      read(await puttygen(file, 3, 'x')).replace(/Memory: \d+/, 'Memory: 99999999'),
      'KEY_INVALID',
      'limit',
    ],
    [' '.repeat(MIB + 1), 'KEY_INVALID', '1 MiB'],
  ]) {
    expect(await failure(Key.parse(text, { passphrase: 'x' }))).toMatchObject({
      code,
      message: expect.stringContaining(why),
    });
  }
  expect(await failure(Key.generate('dsa'))).toMatchObject({ code: 'KEY_UNSUPPORTED' });
  expect(await failure(Key.generate('ecdsa', { bits: 512 }))).toBeInstanceOf(TypeError);
  expect(await failure(Key.load('/dev/zero'))).toMatchObject({ code: 'EFBIG' });
});

test('a certificate tells what it says, and equals its key', async () => {
  const [authority, { file }] = [made('-t', 'ecdsa'), made()];
  await sshKeygen([
    '-s',
    authority.file,
    '-I',
    'id',
    '-z',
    '7',
    '-n',
    'a,b',
    '-V',
    'always:20400101Z',
    '-O',
    'clear',
    '-O',
    'force-command=ls',
    '-O',
    'permit-pty',
    file,
  ]);
  const certified = await Key.load(`${file}-cert.pub`);
  expect(certified.certificate).toEqual({
    kind: 'user',
    keyId: 'id',
    serial: 7n,
    principals: ['a', 'b'],
    validAfter: undefined,
    validBefore: new Date('2040-01-01Z'),
    criticalOptions: { 'force-command': 'ls' },
    extensions: { 'permit-pty': '' },
    signerFingerprint: await fingerprintOf(authority.file),
  });
  expect([String(certified), certified.fingerprint()]).toEqual([
    read(`${file}-cert.pub`).trim(),
    await fingerprintOf(file),
  ]);
  expect([
    certified.equals(await Key.load(file)),
    certified.equals(await Key.load(authority.file)),
  ]).toEqual([true, false]);
});

test('save() overwrites only when told to, and then takes no mode from the old file', async () => {
  const { file, list } = workspace();
  const [key, path] = [await Key.generate(), file('key', 'old', 0o666)];
  expect(await failure(key.save(path))).toMatchObject({ code: 'EEXIST', path });
  expect(read(path)).toBe('old');
  await key.save(path, { overwrite: true });
  expect([modeOf(path), list(), (await Key.load(path)).equals(key)]).toEqual([
    0o600,
    ['key'],
    true,
  ]);
});

test('generating leaves the event loop free, and printing shows only the public half', async () => {
  let turns = 0;
  const timer = setInterval(() => turns++, 1);
  const key = await Key.generate('rsa');
  clearInterval(timer);
  expect([key.size, turns > 1]).toEqual([3072, true]);
  expect(inspect(key, { showHidden: true })).toBe(`Key { private ssh-rsa ${key.fingerprint()} }`);
  expect(JSON.stringify(key)).toBe(`"${key.publicKey}"`);
});

test('no passphrase, right or wrong, is tried by the functions that would block JavaScript', async () => {
  const { at, file } = workspace();
  const { file: plain } = keygen(at('plain'), '-t', 'ecdsa', '-m', 'PKCS8');
  await run('openssl', [
    'pkcs8',
    '-topk8',
    '-in',
    plain,
    '-out',
    at('pkcs8'),
    '-passout',
    'pass:right',
  ]);
  await run(tool('puttygen'), [
    keygen(at('other')).file,
    '-o',
    at('ppk'),
    '--new-passphrase',
    file('phrase', 'right'),
  ]);
  const body = `
    const crypto = require('node:crypto');
    for (const name of ['createPrivateKey', 'pbkdf2Sync', 'scryptSync']) crypto[name] = () => process.exit(3);
    let workers = 0;
    process.on('worker', () => workers++);
    for (const path of ['${at('pkcs8')}', '${at('ppk')}'])
      for (const passphrase of ['right', 'wrong'])
        console.log(await ssh.Key.load(path, { passphrase }).then((key) => key.isPrivate, (error) => error.code));
    console.log(workers);`;
  expect(await runScript({}, body)).toMatchObject({
    status: 0,
    stdout: `${'true\nKEY_PASSPHRASE_WRONG\n'.repeat(2)}2\n`,
  });
});
