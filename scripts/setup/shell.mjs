import { spawnSync } from 'node:child_process';
import { createHash } from 'node:crypto';
import fs from 'node:fs';
import path from 'node:path';
import { fileURLToPath } from 'node:url';

export const root = fileURLToPath(new URL('../..', import.meta.url));
export const cache = path.join(root, '.cache');

export function say(message) {
  console.error(`setup: ${message}`);
}

/** Runs a program and returns its output, which is shown only if it fails. */
export function run(program, args, options = {}) {
  const result = spawnSync(program, args, {
    cwd: root,
    encoding: 'utf8',
    maxBuffer: 1 << 28,
    ...options,
  });
  if (result.status === 0) return result.stdout;
  const output = result.error?.message ?? `${result.stdout ?? ''}${result.stderr ?? ''}`;
  throw new Error(`${program} ${args.join(' ')} failed:\n${output}`);
}

/** On Windows npm is a batch file, which only a shell can start, so its script is run in its place. */
export function runNpm(args, options) {
  if (process.platform !== 'win32') return run('npm', args, options);
  const beside = path.join(process.execPath, '../node_modules/npm/bin/npm-cli.js');
  return run(process.execPath, [beside, ...args], options);
}

/** Lets `fill` make a folder, unless it exists. After a failure or a kill it does not exist. */
export function makeWhole(folder, fill) {
  if (fs.existsSync(folder)) return folder;
  const partial = `${folder}.partial`;
  fs.rmSync(partial, { recursive: true, force: true });
  fs.mkdirSync(partial, { recursive: true });
  fill(partial);
  fs.renameSync(partial, folder);
  return folder;
}

export function findProgram(name) {
  const file = process.platform === 'win32' ? `${name}.exe` : name;
  return [...(process.env.PATH ?? '').split(path.delimiter), '/usr/sbin']
    .map((folder) => path.join(folder, file))
    .find((found) => fs.existsSync(found));
}

export function digest(inputs, settings) {
  const hash = createHash('sha256').update(settings);
  const add = (file) => {
    if (!fs.statSync(file).isDirectory()) return hash.update(file).update(fs.readFileSync(file));
    for (const name of fs.readdirSync(file).sort()) add(path.join(file, name));
  };
  for (const input of inputs) add(path.join(root, input));
  return hash.digest('hex');
}

/** Calls `make` unless `output` exists and was made from the same inputs and settings. */
export async function whenStale({ name, inputs, output, settings = '' }, make) {
  const stamp = path.join(cache, `${name}.stamp`);
  const wanted = digest(inputs, settings);
  const made = fs.existsSync(stamp) && fs.existsSync(path.join(root, output));
  if (made && fs.readFileSync(stamp, 'utf8') === wanted) return;
  fs.rmSync(stamp, { force: true });
  fs.mkdirSync(cache, { recursive: true });
  await make();
  fs.writeFileSync(stamp, wanted);
}

/** Runs a script's steps, and reports a failure without a stack trace. */
export async function main(steps) {
  try {
    await steps();
  } catch (error) {
    say(error.message);
    process.exit(1);
  }
}
