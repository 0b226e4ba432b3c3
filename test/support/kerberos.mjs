// An MIT KDC on loopback, with a realm that exists only in a scratch folder.
import { execFileSync } from 'node:child_process';
import fs from 'node:fs';
import path from 'node:path';
import { account, listen, scratchFolder, tool, toolEnv, writeOwned } from './sshd.mjs';

export const REALM = 'EXAMPLE.TEST';

export async function startKdc() {
  const folder = scratchFolder();
  const at = (name) => path.join(folder, name);
  const config = (port) => `
[libdefaults]
default_realm = ${REALM}
dns_canonicalize_hostname = false
dns_lookup_kdc = false
qualify_shortname = ""
rdns = false
forwardable = true
[realms]
${REALM} = {
  kdc = 127.0.0.1:${port}
  kdc_listen = 127.0.0.1:${port}
  kdc_tcp_listen = 127.0.0.1:${port}
  database_name = ${at('principals')}
  key_stash_file = ${at('stash')}
}
[dbmodules]
db_module_dir = ${path.dirname(tool('krb5/plugins/kdb/db2.so'))}
[logging]
kdc = STDERR
`;
  const env = {
    ...toolEnv(),
    KRB5_CONFIG: writeOwned(at('krb5.conf'), config(1)),
    KRB5_KDC_PROFILE: at('krb5.conf'),
  };
  const call = (program, args, input) =>
    execFileSync(tool(program), args, { ...account, env, input, cwd: '/', stdio: 'pipe' });
  const admin = (query) => call('kadmin.local', ['-p', 'admin', '-q', query]);
  call('kdb5_util', ['create', '-s', '-P', 'master']);
  const args = (port) => (fs.writeFileSync(env.KRB5_CONFIG, config(port)), ['-n']);
  const kdc = await listen({
    program: tool('krb5kdc'),
    args,
    env,
    host: '127.0.0.1',
    ready: /commencing operation/,
  });
  return {
    ...kdc,
    admin,
    configFor: (port) => writeOwned(at(`krb5-${port}.conf`), config(port)),
    /** The environment of a server that is `host/<name>`. */
    serverEnv(name) {
      admin(`addprinc -randkey host/${name}`);
      admin(`ktadd -k ${at(`${name}.keytab`)} host/${name}`);
      return {
        KRB5_CONFIG: env.KRB5_CONFIG,
        KRB5_KTNAME: at(`${name}.keytab`),
        KRB5RCACHETYPE: 'none',
      };
    },
    /** The environment of a client that has a ticket as `name`. */
    clientEnv(name) {
      admin(`addprinc -pw secret ${name}`);
      call('kinit', ['-c', at(`${name}.cache`), name], 'secret\n');
      // Each client gets a copy, without the service tickets of those before it.
      const copy = path.join(scratchFolder(), 'cache');
      fs.copyFileSync(at(`${name}.cache`), copy);
      return { KRB5_CONFIG: env.KRB5_CONFIG, KRB5CCNAME: copy };
    },
  };
}
