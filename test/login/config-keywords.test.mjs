// Every keyword of ssh_config, in every spelling, beside `ssh -G`.
import fs from 'node:fs';
import path from 'node:path';
import fc from 'fast-check';
import { resolveConfig } from 'libssh-ts';
import { beforeAll, expect, test } from 'vitest';
import { failure, ROOT, run, workspace } from '../support/helpers.mjs';
import { tool } from '../support/sshd.mjs';

/** Values of every kind that some keyword takes. ssh says which of them each keyword accepts. */
const VALUES = [
  ...['yes', 'No', 'TRUE', 'false', 'none', '0', '1', '+7', '2048', '90s', '1h30m', 'ssh'],
  ...['ask', 'confirm', 'confirm 1h', 'accept-new', 'off', 'always', 'unbound', 'host-bound'],
  ...[
    'any',
    'inet',
    'INET6',
    'quiet',
    'Debug',
    'debug2',
    'default',
    'default 4w',
    '1G none',
    '1.5M',
  ],
  ...['af21', 'af21 cs1', 'ef none', '0x10', '010', 'lowdelay reliability', '184 3'],
  ...[
    '/a/path',
    '"/a b"',
    '/a /b',
    'A=1',
    'A=1 "B=2 3"',
    'example.org',
    'a,b',
    'me@hop:2222,other',
  ],
  ...['aes128-ctr', 'hmac-sha2-256', 'curve25519-sha256', 'ssh-ed25519,rsa-sha2-512', '1 h:1'],
];

const { at, file } = workspace();

async function askSsh(text) {
  const { status, stdout, stderr } = await run(tool('ssh'), [
    '-G',
    '-F',
    file('config', text),
    'h',
  ]);
  const printed = new Map();
  for (const [, name, value] of stdout.matchAll(/^(\S+) ?(.*)/gm))
    printed.set(name.toLowerCase(), [...(printed.get(name.toLowerCase()) ?? []), value]);
  return { printed: status === 0 ? printed : undefined, stderr };
}

/** ssh has no list of its obsolete keywords, so every word in the program is tried as one. */
async function keywordsOfSsh() {
  const program = fs.readFileSync(tool('ssh'), 'latin1');
  // The linker stores a word that ends another, such as `port`, inside that one.
  const endings = (word) =>
    Array.from({ length: word.length - 3 }, (_, start) => word.slice(start));
  const words = [...new Set(program.match(/[a-z][a-z0-9]{3,40}(?=\0)/g).flatMap(endings))].filter(
    (word) => !/^(host|match|include|ignoreunknown|\d.*)$/.test(word),
  );
  const found = [];
  while (words.length > 0) {
    const { stderr } = await askSsh(words.map((word) => `${word} x\n`).join(''));
    const unknown = new Set(stderr.match(/(?<=Bad configuration option: )\S+/g));
    const lines = stderr.match(/(?<=line )\d+/g);
    const read = /terminating/.test(stderr) ? words.length : Number(lines.at(-1));
    found.push(...words.splice(0, read).filter((word) => !unknown.has(word)));
  }
  return found;
}

/** A value as `ssh -G` prints it, with one spelling for what it prints in several. */
function printable(keyword, value) {
  if (keyword === 'RekeyLimit' && !Array.isArray(value))
    return `${value.bytes} ${value.seconds ?? 0}`;
  if (keyword === 'SetEnv' && !Array.isArray(value))
    value = Object.entries(value).map((pair) => pair.join('='));
  return [value]
    .flat()
    .filter((word) => word !== 'none' || !keyword.endsWith('File'))
    .join(/^(Preferred|IgnoreUnknown)/.test(keyword) ? ',' : ' ')
    .toLowerCase()
    .replace(/^(true)$/, 'yes')
    .replace(/^(false|off)$/, 'no')
    .replace(
      /^(none|debug1|silent)$/,
      (word) => ({ none: '', debug1: 'debug', silent: 'quiet' })[word],
    );
}

let defaults;

/** Returns false if ssh refuses the config. */
async function expectAsSsh(text) {
  const { printed } = await askSsh(text);
  if (!printed) return false;
  const { config, ignored } = await resolveConfig('h', { config: at('config'), agent: '/agent' });
  for (const [keyword, value] of Object.entries(config)) {
    if (keyword === 'IgnoreUnknown') continue;
    const theirs = printed.get(keyword.toLowerCase()) ?? [];
    expect(printable(keyword, value), `${keyword} of: ${text}`).toBe(printable(keyword, theirs));
  }
  const set = Object.keys(config).map((keyword) => keyword.toLowerCase());
  const changed = [...printed].filter(
    ([name, value]) => String(value) !== String(defaults.get(name)),
  );
  // These defaults of ssh follow other keywords.
  const derived = ['updatehostkeys', config.BatchMode && 'serveraliveinterval'];
  const missed = changed.filter(([name]) => ![...set, ...derived].includes(name));
  if (ignored.length === 0) expect(missed, text).toEqual([]);
  return true;
}

const honoured = [];
const unhonoured = [];
beforeAll(async () => {
  defaults = (await askSsh('')).printed;
  for (const keyword of await keywordsOfSsh()) {
    const config = file('config', `${keyword} yes`);
    const { ignored = [] } = await resolveConfig('h', { config, agent: '/agent' }).catch(
      (error) => {
        expect(error.message).not.toContain('no keyword');
        return {};
      },
    );
    (ignored.length > 0 ? unhonoured : honoured).push(keyword);
  }
});

test('the manual names each keyword that ssh accepts, as honoured or as not', () => {
  const manual = fs.readFileSync(path.join(ROOT, 'docs/config.md'), 'utf8').toLowerCase();
  const [, first, second] = manual.split(/^## (?:not )?honoured/m);
  const missing = (keywords, text) =>
    keywords.filter((keyword) => !new RegExp(`\\b${keyword}\\b`).test(text));
  expect(Math.min(honoured.length, unhonoured.length)).toBeGreaterThan(55);
  expect([...missing(honoured, first), ...missing(unhonoured, second)]).toEqual([]);
});

test(
  'each value that ssh accepts gives what ssh -G gives, alone and among other lines',
  { timeout: 240_000 },
  async () => {
    const accepted = [];
    for (const keyword of honoured) {
      // One run tells which values are refused, unless one of them is fatal.
      const { stderr } = await askSsh(VALUES.map((value) => `${keyword} ${value}\n`).join(''));
      const refused = new Set(stderr.match(/(?<=line )\d+/g));
      const values = VALUES.filter((_, index) => !refused.has(String(index + 1)));
      const takesAnyText = values.includes('example.org');
      const before = accepted.length;
      // Unlike ssh, we refuse a name that could be no host's.
      const telling =
        { hostname: /^example/, proxyjump: /^(none|example|me@)/ }[keyword] ??
        /^(none|example|"|.* \/b|me@)/;
      for (const value of values.filter((text) => !takesAnyText || telling.test(text)))
        if (await expectAsSsh(`${keyword} ${value}\n`)) accepted.push(`${keyword} ${value}\n`);
      expect(accepted.length, keyword).toBeGreaterThan(before);
    }
    // Neighbours in the list have one keyword, so they show which of two values wins.
    const neighbours = fc
      .nat(accepted.length - 2)
      .chain((start) => fc.shuffledSubarray(accepted.slice(start, start + 4)));
    await fc.assert(
      fc.asyncProperty(fc.array(neighbours, { minLength: 4, maxLength: 8 }), async (lines) => {
        fc.pre(
          await expectAsSsh(
            lines
              .flat()
              .filter((line) => !/^canonicalize[hf]/.test(line))
              .join(''),
          ),
        );
      }),
      { seed: 2, numRuns: 50 },
    );
  },
);

test('sshOptions takes a keyword that is not honoured only with a value that changes nothing', async () => {
  const harmless = {
    ControlMaster: 'no',
    controlpath: 'none',
    CheckHostIP: false,
    UpdateHostKeys: 'No',
    Protocol: 2,
  };
  expect((await resolveConfig('h', { config: false, sshOptions: harmless })).config).toEqual({
    HostName: 'h',
  });
  for (const sshOptions of [
    { ControlMaster: 'auto' },
    { ControlPath: '/none' },
    { CheckHostIP: ['no', 'yes'] },
    { Colour: 'no' },
  ])
    expect(await failure(resolveConfig('h', { sshOptions }))).toMatchObject({
      code: 'ERR_INVALID_ARG_VALUE',
    });
});

test('an IPv6 address keeps its zone, as a target, as HostName and as a jump', async () => {
  const text = 'Host h\nHostName fe80::1%%lo\nProxyJump [fe80::2%%lo]:2\nMatch final\nUser me';
  const { printed } = await askSsh(text);
  expect(await resolveConfig('h', { config: at('config') })).toMatchObject({
    host: printed.get('hostname')[0],
    config: { ProxyJump: '[fe80::2%lo]:2' },
  });
  for (const target of ['fe80::1%lo', 'me@[fe80::1%lo]:22', 'ssh://[fe80::1%lo]'])
    expect((await resolveConfig(target, { config: at('config') })).host).toBe('fe80::1%lo');
});
