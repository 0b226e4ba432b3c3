import fs from 'node:fs';
import path from 'node:path';
import { hasApt, install } from './apt.mjs';
import { findProgram, root, run, say } from './shell.mjs';

const SSH2_CRYPTO = 'node_modules/ssh2/lib/protocol/crypto';

/** The benchmark meets ssh2 at its best, with its optional native ciphers. */
export function ensurePeers() {
  if (fs.existsSync(path.join(root, SSH2_CRYPTO, 'build/Release/sshcrypto.node'))) return;
  if (hasApt && !findProgram('python3')) install(['python3']); // for node-gyp
  say("building ssh2's native crypto");
  // node-gyp would download the headers, even where Node has brought its own.
  const prefix = path.resolve(fs.realpathSync(process.execPath), '../..');
  const hasHeaders = fs.existsSync(path.join(prefix, 'include/node/node.h'));
  const env = { ...(hasHeaders && { npm_config_nodedir: prefix }), ...process.env };
  run(process.execPath, ['install.js'], { cwd: path.join(root, 'node_modules/ssh2'), env });
  if (!fs.existsSync(path.join(root, SSH2_CRYPTO, 'build/Release/sshcrypto.node'))) {
    throw new Error(
      "ssh2's native crypto did not build; `npm rebuild ssh2 --foreground-scripts` says why",
    );
  }
}
