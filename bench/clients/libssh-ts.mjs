import { connect } from 'libssh-ts';
import { contest } from './harness.mjs';

const onProgress = () => {};

await contest({
  connect: ({ target, options }) => connect(target, options),
  close: (session) => session.close(),
  tasks: {
    async download(session, { from, to }) {
      await (await session.sftp()).download(from, to, { onProgress });
    },
    async upload(session, { from, to }) {
      await (await session.sftp()).upload(from, to, { onProgress });
    },
  },
});
