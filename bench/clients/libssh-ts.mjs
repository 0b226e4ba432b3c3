import { connect } from 'libssh-ts';
import { contest, copyByStream, timeCalls } from './harness.mjs';

const onProgress = () => {};

await contest({
  connect: ({ target, options }) => connect(target, options),
  close: (session) => session.close(),
  tasks: {
    async readStream(session, { from, to }) {
      return copyByStream((await session.sftp()).createReadStream(from), to);
    },
    async writeStream(session, { from, to }) {
      return copyByStream(from, (await session.sftp()).createWriteStream(to));
    },
    async stats(session, { path, count }) {
      const sftp = await session.sftp();
      return timeCalls(count, async () => (await sftp.stat(path)).size);
    },
    async download(session, { from, to }) {
      await (await session.sftp()).download(from, to, { onProgress });
    },
    async upload(session, { from, to }) {
      await (await session.sftp()).upload(from, to, { onProgress });
    },
  },
});
