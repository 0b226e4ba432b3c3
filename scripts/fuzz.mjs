// node scripts/fuzz.mjs [seconds for each]: runs libFuzzer on the native readers. It installs clang.
import { spawnSync } from 'node:child_process';
import fs from 'node:fs';
import path from 'node:path';
import { install } from './setup/apt.mjs';
import { libsshSource } from './setup/libssh.mjs';
import { cache, findProgram, main, run } from './setup/shell.mjs';

/** The programs in test/fuzz, with the sources that each needs and the inputs that it starts from. */
const TARGETS = {
  frame_reader: {
    sources: ['native/sftp/frame_reader.cpp', 'native/seams/sftp.cpp'],
    seeds: ['\x03\0\0\0\x05\x02\0\0\0\x03'],
  },
  scp_records: {
    sources: ['native/scp/records.cpp'],
    seeds: ['C0644 12 name\n', 'T1700000000 0 1700000001 0\n'],
  },
};
const FLAGS =
  '-std=c++20 -O1 -g -fsanitize=fuzzer,address,undefined -fno-sanitize-recover=all -ffunction-sections -Wl,--gc-sections';

await main(async () => {
  if (!findProgram('clang++')) install(['clang', 'libclang-rt-dev']);
  const libssh = path.join(cache, 'cmake/libssh');
  const includes = [
    'native',
    path.join(await libsshSource(), 'include'),
    libssh,
    `${libssh}/include`,
  ];
  for (const [name, { sources, seeds }] of Object.entries(TARGETS)) {
    const folder = path.join(cache, 'fuzz', name);
    const [program, corpus] = [name, 'corpus'].map((inside) => path.join(folder, inside));
    fs.mkdirSync(corpus, { recursive: true });
    seeds.forEach((seed, index) => fs.writeFileSync(path.join(corpus, `seed-${index}`), seed));
    run('clang++', [
      ...FLAGS.split(' '),
      ...includes.map((include) => `-I${include}`),
      ...[`test/fuzz/${name}.cpp`, ...sources, `${libssh}/src/libssh.a`, '-lcrypto', '-lz'],
      ...['-o', program],
    ]);
    const flags = [
      `-max_total_time=${process.argv[2] ?? 60}`,
      `-artifact_prefix=${folder}/`,
      corpus,
    ];
    if (spawnSync(program, flags, { stdio: 'inherit' }).status !== 0)
      throw new Error(`the input that failed is in ${folder}`);
  }
});
