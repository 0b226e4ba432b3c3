// Random trees, options, changes to the source, cuts and resumes. TRANSFER_RUNS and TRANSFER_SEED give others.
import { createCipheriv } from 'node:crypto';
import fs from 'node:fs';
import path from 'node:path';
import fc from 'fast-check';
import { connect, copy } from 'libssh-ts';
import { beforeAll, expect, test } from 'vitest';
import { hashOf, modeOf, sha256, workspace } from '../support/helpers.mjs';
import { behindRelay } from '../support/relay.mjs';
import { at as remote } from '../support/sshcp.mjs';
import { startSshd, tool, writeOwned } from '../support/sshd.mjs';

const servers = {};
beforeAll(async () => {
  servers.shell = await startSshd();
  servers.sftpOnly = await startSshd({ config: { ForceCommand: tool('sftp-server') } });
});

const PAST = 1_500_000_000;
const FOLDERS = { '.': 0o755, a: 0o775, 'a/b c': 0o750, drop: 0o1777 };
const NAMES = ['one', 'a/two', 'a/é', 'a/b c/[x]', 'drop/three', '.four'];

const pick = (...values) => fc.constantFrom(...values);
const scenario = fc.record({
  way: pick('sftp', 'copy', 'checkpoint'),
  isUpload: fc.boolean(),
  server: pick('shell', 'sftpOnly'),
  files: fc.uniqueArray(
    fc.record({
      name: pick(...NAMES),
      size: pick(0, 700, 270_000, 1_500_000),
      mode: pick(0o644, 0o600, 0o775, 0o444),
      isOld: fc.boolean(),
      atTarget: pick('nothing', 'nothing', 'older', 'newer', 'link'),
    }),
    { minLength: 2, selector: ({ name }) => name },
  ),
  options: fc.record({
    sparing: pick('none', 'none', 'skipExisting', 'update'),
    verify: fc.boolean(),
    preserveTimes: fc.boolean(),
    inPlace: pick(false, false, false, true),
  }),
  // Each happens when the relay has carried this share of the tree.
  events: fc.array(
    fc.record({
      share: fc.nat(100),
      what: pick('cut', 'abort', 'replace', 'rewrite', 'append', 'shorten'),
      file: fc.nat(5),
    }),
    { maxLength: 5 },
  ),
});

/** The same bytes for the same number, so that a failure repeats. */
function bytesFor(number, size) {
  return createCipheriv('aes-128-ctr', Buffer.alloc(16, number), Buffer.alloc(16)).update(
    Buffer.alloc(size),
  );
}

/** Makes the source and the target. Each file gets the hashes of its versions, and of what the target had. */
function prepare({ files, options, way }) {
  const { file, mkdir, at } = workspace();
  for (const [name, mode] of Object.entries(FOLDERS)) mkdir(path.join('from', name), mode);
  file('to/bystander', 'untouched');
  const planned = files.map((each, index) => {
    const source = file(`from/${each.name}`, bytesFor(index, each.size), each.mode);
    if (each.isOld) fs.utimesSync(source, PAST, PAST);
    const target = at('to', each.name);
    // Only files at the top have something in their way, so that the folders below are new.
    const there = each.name.includes('/') ? 'nothing' : each.atTarget;
    if (there === 'link') fs.symlinkSync(files[(index + 1) % files.length].name, target);
    if (there === 'link') fs.lutimesSync(target, 1000, 1000);
    const time = there === 'older' ? 1000 : Date.now() / 1000 + 1e6;
    if (there === 'older' || there === 'newer')
      fs.utimesSync(file(`to/${each.name}`, 'theirs', 0o640), time, time);
    const isSpared =
      options.sparing === 'skipExisting'
        ? there !== 'nothing'
        : options.sparing === 'update' && there === 'newer';
    const keepsMode = way === 'sftp' && (there === 'older' || there === 'newer');
    return {
      ...each,
      source,
      target,
      there,
      isSpared,
      finalMode: keepsMode ? 0o640 : each.mode,
      versions: [hashOf(source)],
    };
  });
  return { at, planned };
}

function change(file, what, number) {
  const { source, mode } = file;
  const { size } = fs.statSync(source);
  // A read-only file cannot be written, and another version could not replace its copy.
  if (!(mode & 0o200)) return;
  if (what === 'replace')
    fs.renameSync(
      writeOwned(`${source}.new`, bytesFor(number, size + (number % 3) * 1000), mode),
      source,
    );
  if (what === 'rewrite')
    fs.writeFileSync(source, bytesFor(number, size + (number % 2) * 1000), { flag: 'r+' });
  if (what === 'append') fs.appendFileSync(source, bytesFor(number, 1000));
  if (what === 'shorten') fs.truncateSync(source, size >> 1);
  file.versions.push(hashOf(source));
}

async function attempt({ way, isUpload, options }, far, at, signal) {
  const { sparing, ...rest } = options;
  const all = { ...rest, ...(sparing !== 'none' && { [sparing]: true }), signal };
  if (way === 'sftp') {
    const session = await connect(far.target, far.options);
    return session
      .sftp()
      .then((sftp) => sftp[isUpload ? 'upload' : 'download'](at('from'), at('to'), all))
      .finally(() => session.close());
  }
  const [from, to] = isUpload
    ? [`${at('from')}/.`, remote(at('to'))]
    : [remote(`${at('from')}/.`), at('to')];
  const checkpoint = way === 'checkpoint' ? at('state') : undefined;
  return copy(from, to, {
    ...far.options,
    port: far.port,
    connections: 2,
    maxChunkSize: 300_000,
    checkpoint,
    ...all,
  });
}

/** What the target's entry is: its own text or link from before, or a version of the source. */
function stateOf({ target, versions }) {
  const stats = fs.lstatSync(target, { throwIfNoEntry: false });
  if (!stats) return 'nothing';
  if (stats.isSymbolicLink() || hashOf(target) === sha256('theirs')) return 'theirs';
  return versions.includes(hashOf(target)) ? 'a version' : 'wrong bytes';
}

async function check(given) {
  // Without a checkpoint, nothing records that a half-written target is not the user's.
  const inPlace =
    given.options.inPlace &&
    (given.way === 'checkpoint' || (given.options.sparing === 'none' && given.way === 'copy'));
  const plan = { ...given, options: { ...given.options, inPlace } };
  const { at, planned } = prepare(plan);
  const far = await behindRelay(servers[plan.server]);
  const total = planned.reduce((sum, { size }) => sum + size, 3000);
  const events = plan.events
    .map((event, index) => ({ ...event, number: 100 + index }))
    .sort((a, b) => a.share - b.share);
  let stop;
  far.relay.filter = (chunk) => {
    while (far.relay.bytes.up + far.relay.bytes.down > 5000 + (events[0]?.share * total) / 100) {
      const { what, file, number } = events.shift();
      if (what === 'cut') far.relay.cut();
      else if (what === 'abort') stop.abort();
      else change(planned[file % planned.length], what, number);
    }
    return chunk;
  };

  const failures = [];
  try {
    for (let error = true; error;) {
      expect(failures.length, failures.join('\n')).toBeLessThanOrEqual(plan.events.length);
      stop = new AbortController();
      error = await attempt(plan, far, at, stop.signal).then(
        () => undefined,
        (thrown) => thrown,
      );
      if (error) failures.push(error.message);
      for (const { code, stack } of error?.errors ?? (error ? [error] : []))
        expect(
          ['ABORT_ERR', 'CONNECTION_LOST', 'ECONNRESET', 'FILE_CHANGED', 'VERIFY_FAILED'],
          stack,
        ).toContain(code);
      for (const file of planned) {
        const allowed = file.isSpared
          ? ['theirs']
          : !error
            ? ['a version']
            : [
                'a version',
                file.there === 'nothing' ? 'nothing' : 'theirs',
                ...(inPlace ? ['wrong bytes', 'nothing'] : []),
              ];
        expect(allowed, `${file.name} after ${failures.length} failures`).toContain(stateOf(file));
      }
    }
  } finally {
    far.relay.close();
  }

  for (const { name, target, finalMode, isSpared } of planned)
    if (!isSpared) expect(modeOf(target), name).toBe(finalMode);
  const wasCut = plan.events.some(({ what }) => what === 'cut');
  // A folder whose connection was lost just after its mkdir keeps what the server's umask left of its mode.
  if (!wasCut || (plan.way !== 'sftp' && plan.options.sparing !== 'skipExisting') || !plan.isUpload)
    for (const [name, mode] of Object.entries(FOLDERS))
      expect(modeOf(at('to', name)), name).toBe(mode);
  // Nobody can remove a temporary file over a connection that is lost.
  const names = fs
    .readdirSync(at('to'), { recursive: true })
    .filter(
      (name) => !(wasCut && plan.isUpload && plan.way !== 'checkpoint' && name.endsWith('.part')),
    );
  expect(names.sort()).toEqual(
    ['bystander', ...Object.keys(FOLDERS).slice(1), ...planned.map(({ name }) => name)].sort(),
  );
  expect(fs.readFileSync(at('to/bystander'), 'utf8')).toBe('untouched');
}

test('a transfer ends with the right files, however its source changes and however often it is stopped', async () => {
  await fc.assert(fc.asyncProperty(fc.noBias(scenario), check), {
    seed: Number(process.env.TRANSFER_SEED ?? 1),
    numRuns: Number(process.env.TRANSFER_RUNS ?? 30),
    endOnFailure: true,
    includeErrorInReport: true,
  });
}, 3_000_000);
