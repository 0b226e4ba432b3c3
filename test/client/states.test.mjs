// Every public method of every handle, in every state, with wrong arguments and with none.
import { once } from 'node:events';
import { Duplex, Readable } from 'node:stream';
import { inspect } from 'node:util';
import * as library from 'libssh-ts';
import { beforeAll, describe, expect, onTestFinished, test } from 'vitest';
import { open, relayed, serve, sleep, workspace } from '../support/helpers.mjs';
import { startSshd } from '../support/sshd.mjs';

const {
  DemoServer,
  FileTransfer,
  Key,
  LocalFileTransfer,
  ScpFileTransfer,
  Server,
  Session,
  SftpFileTransfer,
  SshError,
} = library;
const WRONG = [
  undefined,
  null,
  true,
  -1,
  1.5,
  NaN,
  2n,
  Symbol('x'),
  '',
  'a\0b',
  [],
  [null],
  () => {},
  { signal: 'no' },
  Object.create(null),
];
/** Node's own, and those that would take over this process's terminal. */
const SKIPPED =
  /^(constructor|_.*|push|attachShell|authenticateInteractive|serve|keepAlive|partsOf|begin|start|on[A-Z].*|isAlive)$/;
const NODE_BASES = [
  Object.prototype,
  Function.prototype,
  Duplex.prototype,
  Readable.prototype,
  Object.getPrototypeOf(Session.prototype),
];

let server;
beforeAll(async () => (server = await startSshd({ config: { MaxSessions: 100 } })));

function methodsOf(object) {
  const names = new Set();
  for (
    let owner = object;
    owner && !NODE_BASES.includes(owner);
    owner = Object.getPrototypeOf(owner)
  ) {
    for (const [name, { value, get }] of Object.entries(Object.getOwnPropertyDescriptors(owner))) {
      if (get) void object[name];
      else if (typeof value === 'function' && !SKIPPED.test(name)) names.add(name);
    }
  }
  // Last, so that the others meet the state that was asked for.
  return [...names].sort(
    (a, b) => /close|disconnect|destroy/.test(a) - /close|disconnect|destroy/.test(b),
  );
}

const isClear = (error) =>
  (error instanceof SshError && error.code !== 'INTERNAL') ||
  /^ERR_(INVALID_ARG_(TYPE|VALUE)|OUT_OF_RANGE|UNKNOWN_ENCODING)$/.test(error.code);

/** Gives the calls that failed without a clear error. With `mustSettle`, also those that hang. */
async function unclearCalls(object, { mustSettle, first = [] } = {}) {
  const unclear = new Set();
  inspect(object);
  for (const name of methodsOf(object)) {
    const lists = [
      [],
      ...WRONG.flatMap((wrong) => [
        [wrong],
        [wrong, wrong],
        ...first.flatMap((right) => [
          [right, wrong],
          [right, right, wrong],
        ]),
      ]),
    ];
    const calls = lists.map(async (args) => {
      const call = `${name}(${args.map((arg) => inspect(arg))})`;
      try {
        const result = await object[name](...args);
        if (result === object) return;
        if (result instanceof Readable || result?.writable) result.on('error', () => {});
        else if (result?.next) await result.next();
        await result?.close?.();
      } catch (error) {
        if (!isClear(error)) unclear.add(`${call}: ${error.message}`);
      }
    });
    const late = await Promise.race([
      Promise.all(calls).then(() => false),
      sleep(mustSettle ? 20_000 : 500, true, { ref: false }),
    ]);
    if (late && mustSettle) unclear.add(`${name} hangs`);
  }
  return [...unclear];
}

const HANDLES = {
  Session: (session) => session,
  AuthMethods: (session) => session.auth,
  Scp: (session) => session.scp,
  ScpHandle: (session, { folder }) => session.scp.open(folder, 'write'),
  RemoteProcess: (session) => session.spawn('cat'),
  Channel: (session) => session.openChannel(),
  TunnelSocket: async (session) => session.openTcp('127.0.0.1', await serve()),
  Forward: (session) => session.forwardSocks({ port: 0 }),
  Sftp: (session) => session.sftp(),
  SftpFile: async (session, { file }) => (await session.sftp()).open(file('a', 'text'), 'r+'),
  Dir: async (session, { folder }) => (await session.sftp()).opendir(folder),
  AioRequest: async (session, { file }) =>
    (await (await session.sftp()).open(file('a', 'text'))).beginRead(4, 0),
  SftpFileTransfer: async (session) =>
    ((handle) => handle.connect().then(() => handle))(new SftpFileTransfer(session)),
  ScpFileTransfer: async (session) =>
    ((handle) => handle.connect().then(() => handle))(new ScpFileTransfer(session)),
};

describe.each(Object.keys(HANDLES))('%s', (kind) => {
  test.each(['open', 'closed', 'with its session closed', 'with its connection lost'])(
    '%s settles or throws cleanly',
    async (state) => {
      const [far, space] = [await relayed(server), workspace()];
      const session = await open(far);
      const handle = await HANDLES[kind](session, space);
      if (state === 'closed')
        await (handle[Symbol.asyncDispose] ? handle : session)[Symbol.asyncDispose]();
      if (state.includes('session')) await session.close();
      if (state.includes('lost')) await Promise.all([once(session, 'close'), far.relay.cut()]);
      expect(
        await unclearCalls(handle, {
          mustSettle: state !== 'open',
          first: [space.at('missing/x')],
        }),
      ).toEqual([]);
    },
  );
});

test.each(['new', 'connected'])('a Session that is %s', async (state) => {
  const session = new Session(server.target, { ...server.options, identity: [] });
  onTestFinished(() => session.close());
  if (state === 'connected') await session.connect();
  for (const handle of [session.scp, session.auth, session])
    expect(await unclearCalls(handle, { mustSettle: true })).toEqual([]);
});

test('keys, servers, the local FileTransfer, and all that is exported', async () => {
  const { at, folder } = workspace();
  const key = await Key.generate();
  const [demo, local] = [await DemoServer.start(), new LocalFileTransfer(folder)];
  await Promise.all([demo.connect(), local.connect()]);
  const exported = Object.entries(library).filter(
    ([name, value]) =>
      typeof value === 'function' && !/Error$/.test(name) && value !== FileTransfer,
  );
  const callable = Object.fromEntries(
    exported.map(([name, value]) => [
      name,
      (...args) => (/^[A-Z]/.test(name) ? new value(...args) : value(...args)),
    ]),
  );
  delete callable.DemoServer;
  for (const object of [
    Key,
    key,
    key.publicKey,
    local,
    demo.connections[0],
    demo,
    demo,
    new Server({ hostKeys: [key] }),
    callable,
  ]) {
    expect(await unclearCalls(object, { mustSettle: true, first: [at('missing/x')] })).toEqual([]);
  }
});
