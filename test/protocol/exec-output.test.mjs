// Templates, live output, lines and the description of a failure.
import fs from 'node:fs';
import { text } from 'node:stream/consumers';
import { beforeAll, beforeEach, expect, test } from 'vitest';
import {
  collect,
  failure,
  MIB,
  open,
  relayed,
  runScript,
  sleep,
  until,
  workspace,
} from '../support/helpers.mjs';
import { startFakeServer } from '../support/quirky.mjs';
import { startSshd } from '../support/sshd.mjs';

let server, session;
beforeAll(async () => (server = await startSshd()));
beforeEach(async () => void (session = await open(server)));

const NASTY = [
  '',
  ' ',
  '$(echo x)',
  '`echo x`',
  `'"`,
  '\\',
  'a\nb',
  '*',
  '~',
  '; exit 9',
  '#',
  'é!',
];

test('a value of a template stays text, bare or in quotes', async () => {
  for (const value of NASTY) {
    const { stdout } =
      await session.exec`printf '<%s>' ${value} "a ${value}" 'b ${value}' "$(printf %s "${value}")" c#${value} # it's`;
    expect(stdout).toBe(`<${value}><a ${value}><b ${value}><${value}><c#${value}>`);
  }
  expect((await session.exec`printf '<%s>' ${NASTY} ${[]} ${1}${2n}`).stdout).toBe(
    `<${NASTY.join('><')}><12>`,
  );
  expect(
    (await session.exec`echo ${2}>&1; printf %s ${Buffer.of(0xff)} | od -An -tx1`).stdout,
  ).toBe('2\n ff\n');
  expect(await text((await session.spawn`echo ${'$a'} | sed 's/\(a\)/\1\1/'`).stdout)).toBe(
    '$aa\n',
  );
});

test('a value is refused where the shell would read it as code, or if it is no text', async () => {
  const v = 'x';
  const calls = [
    session.exec`echo \`echo ${v}\``,
    session.exec`echo \${a:-${v}}`,
    session.exec`echo $((1 + ${v}))`,
    session.exec`echo $${v}`,
    session.exec`echo \\${v}`,
    session.exec`echo # ${v}`,
    session.exec`cat <<END\n${v}\nEND`,
    session.exec`echo "$(case a in a) echo ${v};; esac)"`,
    ...[undefined, null, {}, true, 'a\0b'].map((bad) => session.exec`rm -r /nonexistent/${bad}`),
  ];
  for (const error of await Promise.all(calls.map(failure)))
    expect(error).toBeInstanceOf(TypeError);
});

test('output is passed on as it comes, in whole characters, and is still collected', async () => {
  const go = workspace().at('go');
  const [out, err] = [[], []];
  const result = await session.exec(
    `printf 'a\\342\\202'; printf e >&2; until [ -e ${go} ]; do sleep 0.01; done; printf '\\254'`,
    {
      onStdout: (piece) => (out.push(piece), fs.writeFileSync(go, '')),
      onStderr: (piece) => err.push(piece),
    },
  );
  expect([out, err, result.stdout, result.stderr]).toEqual([['a', '€'], ['e'], 'a€', 'e']);
  const thrown = new Error('mine');
  for (const command of ['echo; sleep 60', 'echo'])
    expect(await failure(session.exec(command, { onStdout: () => Promise.reject(thrown) }))).toBe(
      thrown,
    );
});

test("stdio: 'inherit' uses the process's own streams, without a limit or a warning", async () => {
  const { stdout, ...rest } = await runScript(
    server,
    `const session = await open(), stdio = 'inherit';
    const result = await session.exec('tr a-z A-Z; echo e >&2; head -c ${3 * MIB} /dev/zero', { stdio, maxBuffer: 9 });
    await Promise.all(Array.from({ length: 12 }, () => session.exec('cat; printf .', { stdio })));
    console.log(JSON.stringify(result));`,
    { input: 'in' },
  );
  expect(rest).toEqual({ status: 0, stderr: 'e\n' });
  expect([stdout.length > 3 * MIB, stdout.replaceAll('\0', '')]).toEqual([
    true,
    'IN............{"stdout":"","stderr":"","exitCode":0,"signal":null}\n',
  ]);
});

test('lines() splits at LF and CR LF, and is not held up by a stderr that nobody reads', async () => {
  const child = await session.spawn(
    `head -c ${20 * MIB} /dev/zero >&2; echo why >&2; printf 'a\\r\\n\\n\\342'; sleep 0.05; printf '\\202\\254\\nlast'`,
  );
  expect(await collect(child.lines())).toEqual(['a', '', '€', 'last']);
  expect([(await text(child.stderr)).endsWith('why\n'), (await child.wait()).exitCode]).toEqual([
    true,
    0,
  ]);
  expect(
    await collect((await session.spawn('echo a; echo b >&2')).lines({ from: 'stderr' })),
  ).toEqual(['b']);
});

test('lines() holds the command back, and stops it when the loop is left', async () => {
  const { at, list } = workspace();
  const child = await session.spawn(
    `exec 2>&-; trap 'touch ${at('stopped')}; exit' TERM; yes | head -c ${64 * MIB} && touch ${at('done')}`,
  );
  for await (const line of child.lines()) {
    await sleep(500);
    expect([line, list()]).toEqual(['y', []]);
    break;
  }
  await until(() => list().includes('stopped'));
});

test('lines() fails on a line that is too long, an abort and a lost connection', async () => {
  const linesOf = async (command, options, on = session) =>
    collect((await on.spawn(command)).lines(options));
  expect((await failure(linesOf('cat /dev/zero'))).code).toBe('MAX_BUFFER');
  expect((await failure(linesOf('echo abcd', { maxLength: 3 }))).code).toBe('MAX_BUFFER');
  expect(await linesOf("printf 'abc\\r\\n'", { maxLength: 3 })).toEqual(['abc']);
  expect((await failure(linesOf('sleep 60', { signal: AbortSignal.timeout(50) }))).code).toBe(
    'ABORT_ERR',
  );
  const far = await relayed(server);
  const lines = (await (await open(far)).spawn('printf "a\\nhalf"; sleep 9')).lines();
  expect((await lines.next()).value).toBe('a');
  far.relay.cut();
  expect((await failure(lines.next())).code).toBe('CONNECTION_LOST');
});

test('inlineEnv needs no AcceptEnv, and ENV_REFUSED names it', async () => {
  const env = Object.fromEntries(NASTY.map((value, index) => [`V${index}`, value]));
  const { stdout } = await session.exec(['printenv', '-0', ...Object.keys(env)], {
    env,
    inlineEnv: true,
    cwd: '/',
  });
  expect(stdout).toBe(`${NASTY.join('\0')}\0`);
  expect((await failure(session.exec('true', { env }))).message).toMatch(/V0.*inlineEnv/);
  expect(
    await failure(session.exec('true', { env: { 'a;b': '' }, inlineEnv: true })),
  ).toBeInstanceOf(TypeError);
});

test('a failure names the program, and never its arguments or variables', async () => {
  for (const [running, subject] of [
    [() => session.exec(['false', 'hunter2']), 'the command false'],
    [() => session.exec`${'false'} ${'hunter2; x'} 2>&1`, 'the command false'],
    [
      () => session.exec('KEY="a hunter2 b" /bin/false hunter2', { cwd: '/' }),
      'the command /bin/false',
    ],
    [() => session.exec('KEY=$(echo hunter2) false'), 'the command'],
    [() => session.exec('true hunter2 && false'), 'the command'],
  ])
    expect((await failure(running())).message).toBe(
      `${server.target}: exec: ${subject} exited with code 1`,
    );
});

test('an exit by a signal has its core-dump flag and its message', async () => {
  const dumping = await startFakeServer((channel) =>
    channel.on('exec', (accept) => {
      const stream = accept();
      stream.exit('SEGV', true, 'bad\x1baddress');
      stream.end();
    }),
  );
  const status = { signal: 'SIGSEGV', coreDumped: true, signalMessage: 'bad\x1baddress' };
  const fake = await open(dumping);
  expect(await (await fake.spawn('app')).wait()).toEqual({ ...status, exitCode: null });
  expect(await failure(fake.exec('app'))).toMatchObject({
    ...status,
    message: expect.stringContaining('app was killed by SIGSEGV (core dumped; bad\\x1baddress)'),
  });
});
