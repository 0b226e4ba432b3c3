// The package as a user gets it.
import fs from 'node:fs';
import path from 'node:path';
import { expect } from 'vitest';
import { ROOT, run, workspace } from './helpers.mjs';

/** With the user's own settings for npm, such as its registry and cache. */
export async function succeeds(program, args, cwd, env) {
  const inherited = Object.entries(process.env).filter(
    ([name]) => !/^npm_(package|lifecycle|config_local_prefix)/.test(name),
  );
  const result = await run(program, args, {
    cwd,
    env: { ...Object.fromEntries(inherited), HOME: process.env.REAL_HOME, ...env },
    timeout: 900_000,
  });
  expect(result.status, `${program} ${args.join(' ')}\n${result.stdout}${result.stderr}`).toBe(0);
  return result.stdout;
}

export async function pack() {
  const { folder, at, list } = workspace();
  await succeeds('npm', ['pack', '--pack-destination', folder], ROOT);
  return at(list()[0]);
}

/** An empty project, with the main job in it, after `npm install`. */
export async function install(...args) {
  const project = workspace();
  project.file('package.json', '{}');
  project.file('main.mjs', fs.readFileSync(path.join(ROOT, 'examples/quick-start.mjs')));
  await succeeds(
    'npm',
    ['install', '--no-audit', '--no-fund', '--prefer-offline', ...args],
    project.folder,
  );
  return project;
}

export async function expectMainJob({ folder }, node = process.execPath, script = 'main.mjs') {
  expect(await succeeds(node, [script], folder)).toContain('SHA-256 matches');
}
