import fs from 'node:fs';
import path from 'node:path';
import { cache, findProgram, run, say } from './shell.mjs';

export const hasApt = Boolean(findProgram('apt-get') && findProgram('dpkg-query'));

export function isInstalled(name) {
  try {
    return run('dpkg-query', ['-W', '-f=${db:Status-Status}\\n', name])
      .split('\n')
      .includes('installed');
  } catch {
    return false;
  }
}

/** Installs packages on the system. Only for those that bring no service. */
export function install(packages) {
  const asRoot = process.getuid() === 0 ? [] : ['sudo'];
  if (asRoot.length > 0 && !findProgram('sudo')) {
    throw new Error(`as root, run: apt-get install ${packages.join(' ')}`);
  }
  say(`installing with ${[...asRoot, 'apt-get'].join(' ')}: ${packages.join(' ')}`);
  const [program, ...apt] = [...asRoot, 'env', 'DEBIAN_FRONTEND=noninteractive', 'apt-get'];
  update(() => run(program, [...apt, 'update']));
  run(program, [...apt, 'install', '-y', '--no-install-recommends', ...packages]);
}

/** One broken third-party source fails an update that has still fetched the lists we need. */
function update(fetchLists) {
  try {
    fetchLists();
  } catch (error) {
    say(`going on after: ${error.message}`);
  }
}

/**
 * An apt-get with lists and a cache of its own: it needs no root and leaves the system's apt as it
 * was. It reads the machine's sources unless given lines that replace them.
 */
function privateApt(name, sources) {
  const home = path.join(cache, 'apt', name);
  for (const folder of ['lists/partial', 'cache/archives/partial']) {
    fs.mkdirSync(path.join(home, folder), { recursive: true });
  }
  const settings = [`Dir::State::lists=${home}/lists`, `Dir::Cache=${home}/cache`];
  if (sources) {
    fs.writeFileSync(path.join(home, 'sources.list'), `${sources}\n`);
    settings.push(`Dir::Etc::sourcelist=${home}/sources.list`, 'Dir::Etc::sourceparts=-');
  }
  const flags = settings.flatMap((setting) => ['-o', setting]);
  const env = { ...process.env, LC_ALL: 'C' };
  const apt = (args, cwd) => run('apt-get', [...flags, ...args], { cwd, env });
  /** The versions that the lists have of a package, the newest first. */
  apt.versionsOf = (wanted) =>
    [...run('apt-cache', [...flags, 'madison', wanted], { env }).matchAll(/\| *(\d\S*) \|/g)]
      .map(([, version]) => version)
      .sort((a, b) => b.localeCompare(a, 'en', { numeric: true }));
  update(() => apt(['update']));
  return apt;
}

/** The address of the Debian archive that this machine's apt uses. */
function debianMirror() {
  const format = '$(LABEL)\t$(REPO_URI)';
  const line = privateApt('system')(['indextargets', '--format', format])
    .split('\n')
    .find((target) => target.startsWith('Debian\t'));
  if (!line) throw new Error('apt names no Debian mirror');
  return line.split('\t')[1];
}

/** A private apt-get for some of Debian's suites, of the `type` deb or deb-src. */
export function suiteApt(type, ...suites) {
  if (!hasApt) throw new Error('this system has no apt');
  // A mirror may lag. An old index can do no harm, because it is signed.
  const trust = 'signed-by=/usr/share/keyrings/debian-archive-keyring.gpg check-valid-until=no';
  const mirror = debianMirror().replace(/\/$/, '');
  const line = (suite) =>
    `${type} [${trust}] ${mirror}${suite.endsWith('-security') ? '-security' : ''} ${suite} main`;
  return privateApt(`${type}-${suites[0]}`, suites.map(line).join('\n'));
}

/** Unpacks packages into a folder, with the missing dependencies whose names `needed` matches. None of their scripts runs. */
export function unpack(packages, folder, needed = /^lib/) {
  const apt = privateApt('system');
  const plan = apt(['install', '--simulate', '--no-install-recommends', ...packages]);
  const missing = [...plan.matchAll(/^Inst (\S+) \(/gm)].map((match) => match[1]);
  const all = [...new Set([...packages, ...missing.filter((name) => needed.test(name))])];
  say(`unpacking into ${folder}, not installing: ${all.join(' ')}`);
  const downloads = fs.mkdtempSync(path.join(cache, 'debs-'));
  try {
    apt(['download', ...all], downloads);
    fs.mkdirSync(folder, { recursive: true });
    for (const deb of fs.readdirSync(downloads)) {
      run('dpkg-deb', ['--extract', path.join(downloads, deb), folder]);
    }
  } finally {
    fs.rmSync(downloads, { recursive: true });
  }
}
