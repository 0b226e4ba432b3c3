import fs from 'node:fs';
import path from 'node:path';
import * as library from 'libssh-ts';
import { expect, test } from 'vitest';
import { ROOT } from '../support/helpers.mjs';
import { startTmux } from '../support/tmux.mjs';
import { typeErrors } from '../support/types.mjs';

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

const sourcesIn = (top) =>
  fs
    .readdirSync(path.join(ROOT, top), { recursive: true })
    .filter((name) => /\.(ts|cpp|h)$/.test(name))
    .map((name) => `${top}/${name}`);

/** The code of each `@example`, with the names that it takes from the package imported. */
function examplesOf(source) {
  return [...read(source).matchAll(/@example\n *\* ```ts\n([^]*?) *\* ```/g)].map(([, lines]) => {
    const code = lines.replace(/^ *\* ?/gm, '');
    const used = Object.keys(library).filter((name) =>
      new RegExp(`(?<![.\\w])${name}[.(]`).test(code),
    );
    return `import { ${used} } from 'libssh-ts';\n${code}`;
  });
}

test("the manual's snippets and the reference's examples type-check, strictly", async () => {
  const snippets = [
    ...pages.flatMap((page) => blocksOf(page, 'js|ts').map((code) => [page, code])),
    ...sourcesIn('lib').flatMap((source) => examplesOf(source).map((code) => [source, code])),
  ];
  const files = snippets.map(([from, code], index) => [
    `${path.basename(from)}.${index}.mts`,
    code,
  ]);
  expect(files.length).toBeGreaterThan(60);
  expect(await typeErrors({ 'given.d.ts': GIVEN, ...Object.fromEntries(files) })).toBe('');
});

test('the architecture page names only files that exist', () => {
  const named = read('docs/architecture.md').match(/(?<=`)(lib|native|test|scripts)\/[\w/.-]+/g);
  expect(named.length).toBeGreaterThan(40);
  expect(named.filter((file) => !fs.existsSync(path.join(ROOT, file)))).toEqual([]);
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

test('the table of errors and the type ErrorCode have every code of ours that the source uses', () => {
  const sources = ['lib', 'native'].flatMap(sourcesIn).map(read);
  const codes = new Set(
    sources
      .join()
      .match(
        /(?<=(?:Error|Problem|\.fail|\.error|#error)\(\s*'|Failure\{")[A-DF-Z][A-Z_]{4,}(?=['"])/g,
      ),
  );
  // These become other codes before anybody sees them.
  for (const inner of ['SFTP_STATUS', 'SCP_STATUS', 'ABORT_ERR']) codes.delete(inner);
  expect(codes.size).toBeGreaterThan(25);
  expect([...codes].filter((code) => !read('docs/errors.md').includes(`\`${code}\``))).toEqual([]);
  expect([...codes].filter((code) => !read('lib/util/errors.ts').includes(`| '${code}'`))).toEqual(
    [],
  );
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
