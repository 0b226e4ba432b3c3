// Bundles lib/ into dist/, because Node loads one file several times faster than a hundred.
import fs from 'node:fs';
import path from 'node:path';
import { root } from './shell.mjs';

const asAscii = (code) =>
  code.replace(/[^\0-~]/g, (unit) => `\\u${unit.charCodeAt(0).toString(16).padStart(4, '0')}`);

async function bundleLibrary() {
  const { build } = await import('rolldown');
  await build({
    cwd: root,
    input: { index: './lib/index.ts', sshcp: './lib/cli/sshcp.ts' },
    platform: 'node',
    external: (id) => !id.startsWith('.') && !path.isAbsolute(id),
    // One character outside ASCII would make V8 hold and parse the whole file as UTF-16.
    plugins: [{ name: 'ascii', renderChunk: (code) => ({ code: asAscii(code), map: null }) }],
    output: {
      format: 'cjs',
      dir: 'dist',
      chunkFileNames: 'shared-[hash].js',
      comments: false,
      sourcemap: true,
      // Jest has no import() without an experimental flag.
      dynamicImportInCjs: false,
      // Node scans a CommonJS entry for its exports, so the entries stay small.
      codeSplitting: { groups: [{ name: 'shared', test: /lib[/\\](?!index|cli[/\\])/ }] },
    },
  });
}

function licenceOf(folder) {
  const { name, version, license } = JSON.parse(fs.readFileSync(path.join(folder, 'package.json')));
  const file = fs.readdirSync(folder).find((each) => /^licen[cs]e/i.test(each));
  const text = file ? fs.readFileSync(path.join(folder, file), 'utf8') : '';
  return `${name} ${version} (${license})\n\n${text}`;
}

/**
 * The terminal library goes into the browser's own file, so that users of the library install nothing
 * for it. esbuild does this one, because it follows terminal-kit's computed require() calls.
 */
async function bundleBrowser() {
  const { build } = await import('esbuild');
  const setup = (bundler) => {
    bundler.onResolve({ filter: /^\.\.\/index$/ }, ({ importer }) =>
      importer.startsWith(path.join(root, 'lib'))
        ? { path: './index.js', external: true }
        : undefined,
    );
    // Its usual entry loads its parts from files at run time.
    bundler.onResolve({ filter: /^terminal-kit$|\/termkit\.js$/ }, () => ({
      path: path.join(root, 'node_modules/terminal-kit/lib/termkit-no-lazy-require.js'),
    }));
  };
  const { metafile } = await build({
    absWorkingDir: root,
    entryPoints: { sshbrowse: 'lib/browser/sshbrowse.ts' },
    outdir: 'dist',
    bundle: true,
    platform: 'node',
    target: 'node20',
    minifyWhitespace: true,
    // One of those calls also matches a README.
    loader: { '': 'empty' },
    metafile: true,
    logLevel: 'error',
    // They load pictures, which the browser never does.
    external: ['get-pixels', '@cronvel/get-pixels'],
    plugins: [{ name: 'sshbrowse', setup }],
  });
  const packages = Object.keys(metafile.inputs).flatMap(
    (file) => /^.*node_modules\/(@[^/]+\/)?[^/]+/.exec(file)?.[0] ?? [],
  );
  const licences = [...new Set(packages)]
    .sort()
    .map((folder) => licenceOf(path.join(root, folder)));
  fs.writeFileSync(path.join(root, 'dist/sshbrowse.licenses.txt'), licences.join('\n\n'));
}

export async function bundle() {
  await Promise.all([bundleLibrary(), bundleBrowser()]);
  for (const command of ['sshcp', 'sshbrowse'])
    fs.chmodSync(path.join(root, `dist/${command}.js`), 0o755);
}
