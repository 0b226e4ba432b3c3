import dgram from 'node:dgram';
import { once } from 'node:events';
import { isGssapiAvailable } from 'libssh-ts';
import { beforeAll, expect, onTestFinished, test } from 'vitest';
import { runScript, serve } from '../support/helpers.mjs';
import { REALM, startKdc } from '../support/kerberos.mjs';
import { PASSWORD, startSshd, USER } from '../support/sshd.mjs';

const config = {
  GSSAPIAuthentication: 'yes',
  GSSAPIStrictAcceptorCheck: 'no',
  GSSAPICleanupCredentials: 'yes',
};
let kdc, server;
beforeAll(async () => {
  kdc = await startKdc();
  server = await startSshd({ config, env: kdc.serverEnv('127.0.0.1') });
});

/** Kerberos reads its environment once, so each case has a process. `fresh()` is a session without a key. */
async function outcome(env, body, target = server) {
  const fresh = `const fresh = (sshOptions, more) => new ssh.Session(server.target, { ...server.options, identity: [], sshOptions, ...more });`;
  const { stdout, stderr } = await runScript(
    target,
    `${fresh} console.log(JSON.stringify(await (async () => { ${body} })().catch(({ code, message }) => ({ code, message }))))`,
    { env },
  );
  expect(stderr).toBe('');
  return JSON.parse(stdout);
}

test('the library is found, and is not loaded before it is needed', async () => {
  expect(isGssapiAvailable()).toBe(true);
  const isLoaded = `fs.readFileSync('/proc/self/maps', 'utf8').includes('libgssapi_krb5')`;
  expect(
    await outcome({}, `await open(); return [${isLoaded}, ssh.isGssapiAvailable(), ${isLoaded}]`),
  ).toEqual([false, true, true]);
});

test('a ticket logs in, by itself and through GSSAPIAuthentication, which is off by default', async () => {
  const body = `
    const session = fresh({ GSSAPIAuthentication: 'yes' });
    await session.authenticate();
    return [(await session.exec('whoami')).stdout, await fresh().auth.gssapi(), await fresh().authenticate().catch((e) => e.code)];`;
  expect(await outcome(kdc.clientEnv(USER), body)).toEqual([
    `${USER}\n`,
    { status: 'success', methods: [] },
    'AUTH_FAILED',
  ]);
  expect(server.log()).toContain(`Accepted gssapi-with-mic for ${USER}`);
});

test('the ticket is delegated only when asked', async () => {
  const body = `
    const cacheWith = async (delegate) => {
      const session = fresh({ GSSAPIAuthentication: 'yes', GSSAPIDelegateCredentials: delegate });
      await session.authenticate();
      const { stdout } = await session.exec('echo $KRB5CCNAME');
      await session.close();
      return stdout;
    };
    return [await cacheWith('no'), await cacheWith('yes')];`;
  expect(await outcome(kdc.clientEnv(USER), body)).toEqual([
    '\n',
    expect.stringContaining('krb5cc'),
  ]);
});

test('the identities of both ends can be named', async () => {
  const other = await startSshd({ config, env: kdc.serverEnv('other.test') });
  const body = `return Promise.all([
    { serverIdentity: 'other.test', clientIdentity: '${USER}@${REALM}' },
    { serverIdentity: 'other.test', clientIdentity: 'nobody@${REALM}' },
    { serverIdentity: 'unknown.test' },
  ].map((options) => fresh().auth.gssapi(options).then((r) => r.status, (e) => e.code + e.message)))`;
  expect(await outcome(kdc.clientEnv(USER), body, other)).toEqual([
    'success',
    expect.stringMatching(/^GSSAPI_FAILED.*nobody/),
    expect.stringMatching(/^GSSAPI_FAILED.*not found in Kerberos database/),
  ]);
});

test('GSSAPITrustDns names the server by its address', async () => {
  const named = await startSshd({ config, env: kdc.serverEnv('localhost') });
  const body = `return [(await fresh().auth.gssapi()).status, (await fresh({ GSSAPITrustDns: 'yes' }).auth.gssapi()).status]`;
  expect(await outcome(kdc.clientEnv(USER), body, named)).toEqual(['denied', 'success']);
});

test('another method follows no ticket, a stranger, and a server whose key is stale', async () => {
  const body = `
    const session = fresh({ GSSAPIAuthentication: 'yes' });
    const { tried } = await session.authenticate().catch((error) => error);
    await session.authenticate({ password: '${PASSWORD}' });
    return tried;`;
  const none = { ...kdc.clientEnv(USER), KRB5CCNAME: '/nonexistent' };
  expect(await outcome(none, body)).toEqual([
    expect.stringMatching(/^gssapi-with-mic .*No Kerberos credentials/),
  ]);
  expect(await outcome(kdc.clientEnv('stranger'), body)).toEqual(['gssapi-with-mic (refused)']);
  const env = kdc.serverEnv('stale.test');
  kdc.admin('cpw -randkey host/stale.test');
  const stale = await startSshd({ config, env });
  const named = body.replace("'yes'", "'yes', GSSAPIServerIdentity: 'stale.test'");
  expect(await outcome(kdc.clientEnv(USER), named, stale)).toEqual(['gssapi-with-mic (refused)']);
});

test('a silent KDC holds up neither a timeout nor close()', async () => {
  const port = await serve(() => {});
  const silent = dgram.createSocket('udp4');
  await once(silent.bind(port, '127.0.0.1'), 'listening');
  onTestFinished(() => void silent.close());
  const env = { ...kdc.clientEnv(USER), KRB5_CONFIG: kdc.configFor(port) };
  const body = `
    const session = fresh();
    await session.connect();
    const { code } = await session.auth.gssapi({ timeout: 300 }).catch((error) => error);
    await session.close();
    // The session's own thread may end at any moment.
    const nameOf = (id) => fs.promises.readFile('/proc/self/task/' + id + '/comm', 'utf8').catch(() => '');
    return [code, (await Promise.all(fs.readdirSync('/proc/self/task').map(nameOf))).includes('libssh-ts\\n')];`;
  // The thread that waits for the KDC is still there.
  expect(await outcome(env, body)).toEqual(['ETIMEDOUT', true]);
});
