import fs from 'node:fs';
import path from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { ROOT, run } from './support/helpers.mjs';
import { startTmux } from './support/tmux.mjs';

const pages = [
  'README.md',
  'CONTRIBUTING.md',
  ...fs
    .readdirSync(path.join(ROOT, 'docs'))
    .filter((name) => name.endsWith('.md'))
    .map((name) => `docs/${name}`),
];
const read = (page) => fs.readFileSync(path.join(ROOT, page), 'utf8');
const blocksOf = (page, languages) =>
  [...read(page).matchAll(new RegExp(`^\`\`\`(?:${languages})\n([^]*?)^\`\`\``, 'gm'))].map(
    ([, code]) => code,
  );

/** What snippets take for granted. */
const GIVEN = `
  type Library = typeof import('libssh-ts');
  declare const connect: Library['connect'];
  declare const session: import('libssh-ts').Session, bastionSession: typeof session;
  declare const sftp: import('libssh-ts').Sftp, file: import('libssh-ts').SftpFile;
  declare const fs: typeof import('node:fs'), http: typeof import('node:http'), tls: typeof import('node:tls');
  declare const pipeline: typeof import('node:stream/promises').pipeline;
  declare const pg: { Client: new (options: { stream: () => import('node:stream').Duplex }) => object };
  declare const signal: AbortSignal, position: number, data: Buffer, onResponse: () => void;`;

test("the manual's snippets type-check, strictly", async () => {
  const folder = fs.mkdtempSync(path.join(ROOT, '.cache/snippets-'));
  onTestFinished(() => fs.rmSync(folder, { recursive: true }));
  const files = [
    ['given.d.ts', GIVEN],
    ...pages.flatMap((page) =>
      blocksOf(page, 'js|ts').map((code, index) => [`${path.basename(page)}.${index}.mts`, code]),
    ),
  ];
  for (const [name, code] of files) fs.writeFileSync(path.join(folder, name), code);
  const flags =
    '--noEmit --strict --skipLibCheck --module node16 --target es2022 --lib es2023,esnext.disposable --types node'.split(
      ' ',
    );
  const result = await run(
    process.execPath,
    [path.join(ROOT, 'node_modules/typescript/bin/tsc'), ...flags, ...files.map(([name]) => name)],
    { cwd: folder },
  );
  expect([files.length > 20, result.stdout, result.status]).toEqual([true, '', 0]);
});

test('links lead to files and headings that exist, and the README lists every page', () => {
  const broken = pages.flatMap((page) =>
    [
      ...read(page)
        .replace(/`[^`]*`/g, '')
        .matchAll(/\]\((?!https:)([^)#]*)(?:#([^)]*))?\)/g),
    ]
      .filter(([, file, anchor]) => {
        const target = file ? path.join(path.dirname(page), file) : page;
        if (!fs.existsSync(path.join(ROOT, target))) return true;
        return (
          anchor &&
          !read(target)
            .match(/(?<=^#+ ).*/gm)
            .some(
              (heading) =>
                heading
                  .toLowerCase()
                  .replace(/[^\w -]/g, '')
                  .replaceAll(' ', '-') === anchor,
            )
        );
      })
      .map(([link]) => `${page}: ${link}`),
  );
  expect([
    broken,
    pages.slice(1).filter((page) => !read('README.md').includes(`](${page})`)),
  ]).toEqual([[], []]);
});

test('the table of errors has every code of ours that the source uses', () => {
  const sources = ['lib', 'native'].flatMap((top) =>
    fs
      .readdirSync(path.join(ROOT, top), { recursive: true })
      .filter((name) => /\.(ts|cpp|h)$/.test(name))
      .map((name) => read(`${top}/${name}`)),
  );
  const codes = new Set(
    sources
      .join()
      .match(
        /(?<=(?:Error|Problem|\.fail|\.error|#error)\(\s*'|Failure\{")[A-DF-Z][A-Z_]{4,}(?=['"])/g,
      ),
  );
  // These become other codes before anybody sees them.
  for (const inner of ['SFTP_STATUS', 'SCP_STATUS', 'ABORT_ERR']) codes.delete(inner);
  expect([
    codes.size > 25,
    [...codes].filter((code) => !read('docs/errors.md').includes(`\`${code}\``)),
  ]).toEqual([true, []]);
});

test('the REPL walk-through gives what it shows', async () => {
  const { type, shows } = await startTmux(`cd ${ROOT}; NODE_REPL_HISTORY= ${process.execPath}`, {
    cols: 200,
    rows: 80,
  });
  await shows(/^> /m);
  for (const step of blocksOf('docs/repl.md', 'console').join('').split(/^> /m).slice(1)) {
    const [input, ...output] = step.trimEnd().split('\n');
    await type(input);
    const escaped = (text) => text.replace(/[$()*+.?[\\\]^{|}]/g, '\\$&').replaceAll('…', '.*');
    await shows(new RegExp(`${[`> ${input}`, ...output].map(escaped).join(' *\n')} *\n> `));
  }
});
