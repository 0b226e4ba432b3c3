// The platforms that `npm run prebuilds -- --all` builds for, by the name that the command takes.

const linux = (arch, processor, libc, abi) => ({
  platform: 'linux',
  arch,
  libc,
  system: 'Linux',
  processor,
  zig: `${processor}-linux-${abi}`,
  openssl: `linux-${processor}`,
});

const mac = (arch, processor, openssl) => ({
  platform: 'darwin',
  arch,
  system: 'Darwin',
  processor,
  zig: `${processor}-macos.11.0`,
  openssl,
});

/** `system` and `processor` are CMake's names, and `zig` and `openssl` those tools' own. */
export const TARGETS = {
  'linux-x64': linux('x64', 'x86_64', 'glibc', 'gnu.2.28'),
  'linux-x64-musl': linux('x64', 'x86_64', 'musl', 'musl'),
  'linux-arm64': linux('arm64', 'aarch64', 'glibc', 'gnu.2.28'),
  'linux-arm64-musl': linux('arm64', 'aarch64', 'musl', 'musl'),
  'darwin-arm64': mac('arm64', 'aarch64', 'darwin64-arm64'),
  'darwin-x64': mac('x64', 'x86_64', 'darwin64-x86_64'),
  // MinGW is also what builds the addon on Windows itself.
  'win32-x64': {
    platform: 'win32',
    arch: 'x64',
    system: 'Windows',
    processor: 'AMD64',
    mingw: 'x86_64-w64-mingw32',
    openssl: 'mingw64',
  },
};

/** The prebuild's path from the package's root, as prebuildify names it. */
export const prebuildPath = ({ platform, arch, libc }) =>
  `prebuilds/${platform}-${arch}/libssh-ts${libc ? `.${libc}` : ''}.node`;

/** The platforms that a command line names, or all of them for --all. */
export function targetsIn(args) {
  if (args.includes('--all')) return Object.keys(TARGETS);
  const names = args.filter((arg) => !arg.startsWith('--'));
  const unknown = names.find((name) => !Object.hasOwn(TARGETS, name));
  if (unknown) throw new Error(`${unknown} is none of ${Object.keys(TARGETS).join(', ')}`);
  return names;
}
