// node scripts/fuzz.mjs [seconds]: runs libFuzzer on the native frame readers. It installs clang.
import { spawnSync } from 'node:child_process';
import fs from 'node:fs';
import path from 'node:path';
import { install } from './setup/apt.mjs';
import { libsshSource } from './setup/libssh.mjs';
import { cache, findProgram, main, run } from './setup/shell.mjs';

await main(async () => {
  if (!findProgram('clang++')) install(['clang', 'libclang-rt-dev']);
  const [folder, libssh] = [path.join(cache, 'fuzz'), path.join(cache, 'cmake/libssh')];
  const [program, corpus] = ['frame_reader', 'corpus'].map((name) => path.join(folder, name));
  fs.mkdirSync(corpus, { recursive: true });
  const includes = [
    'native',
    path.join(await libsshSource(), 'include'),
    libssh,
    `${libssh}/include`,
  ];
  run('clang++', [
    ...'-std=c++20 -O1 -g -fsanitize=fuzzer,address,undefined -fno-sanitize-recover=all -ffunction-sections -Wl,--gc-sections'.split(
      ' ',
    ),
    ...includes.map((include) => `-I${include}`),
    ...[
      'test/fuzz/frame_reader.cpp',
      'native/sftp/frame_reader.cpp',
      'native/seams/sftp.cpp',
      `${libssh}/src/libssh.a`,
      '-lcrypto',
      '-lz',
      '-o',
      program,
    ],
  ]);
  const flags = [`-max_total_time=${process.argv[2] ?? 60}`, `-artifact_prefix=${folder}/`, corpus];
  if (spawnSync(program, flags, { stdio: 'inherit' }).status !== 0)
    throw new Error(`the input that failed is in ${folder}`);
});
