import { connect } from 'libssh-ts';
import { contest, copyByStream, copyFromPort, timeCalls, timeInTurn } from './harness.mjs';

const onProgress = () => {};

await contest({
  connect: ({ target, options }) => connect(target, options),
  close: (session) => session.close(),
  tasks: {
    async stdout(session, { from, to }) {
      return copyByStream((await session.spawn(['cat', from])).stdout, to);
    },
    async forward(session, { source, to }) {
      const { port } = await session.forwardLocal({ port: 0 }, { host: '127.0.0.1', port: source });
      return copyFromPort(port, to);
    },
    exec: (session, { count }) => timeInTurn(count, () => session.exec('true')),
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
