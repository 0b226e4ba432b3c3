// Starts work on a session, and then ends as its argument says.
import { isMainThread, parentPort } from 'node:worker_threads';
import { open } from './tools.mjs';

const session = await open(() => {});
const how = isMainThread ? process.argv[2] : 'terminated';
if (how === 'idle') await (await session.sftp()).stat('.');
else {
  const { stdout } = await session.spawn('cat /dev/zero');
  stdout.once('data', () => (isMainThread ? process.exit(7) : parentPort.postMessage('busy')));
}
