// node ssh2.mjs <host key> <client's public key>: serves downloads of all files, and prints its port.
import fs from 'node:fs';
import ssh2 from 'ssh2';

const { STATUS_CODE } = ssh2.utils.sftp;
const [hostKey, clientLine] = process.argv.slice(2).map((path) => fs.readFileSync(path));
const clientKey = ssh2.utils.parseKey(clientLine);

function serve(sftp) {
  const answer =
    (id, reply) =>
    (error, ...results) =>
      error ? sftp.status(id, STATUS_CODE.FAILURE) : reply(...results);
  const stat = (id, path) =>
    fs.stat(
      path,
      answer(id, (stats) => sftp.attrs(id, stats)),
    );
  sftp.on('REALPATH', (id) => sftp.name(id, [{ filename: '/' }]));
  sftp.on('STAT', stat).on('LSTAT', stat);
  sftp.on('OPEN', (id, path) =>
    fs.open(
      path,
      answer(id, (fd) => sftp.handle(id, Buffer.from(String(fd)))),
    ),
  );
  sftp.on('CLOSE', (id, fd) =>
    fs.close(
      Number(fd),
      answer(id, () => sftp.status(id, STATUS_CODE.OK)),
    ),
  );
  sftp.on('READ', (id, fd, position, length) => {
    const reply = (count, buffer) =>
      count > 0 ? sftp.data(id, buffer.subarray(0, count)) : sftp.status(id, STATUS_CODE.EOF);
    fs.read(Number(fd), Buffer.allocUnsafe(length), 0, length, position, answer(id, reply));
  });
  sftp.on('end', () => (sftp.exit?.(0), sftp.end()));
}

const server = new ssh2.Server({ hostKeys: [hostKey] }, (client) => {
  client.setNoDelay(true);
  client.on('error', () => {});
  client.on('authentication', (attempt) => {
    const { key, signature, blob } = attempt;
    const isRight =
      key?.data.equals(clientKey.getPublicSSH()) &&
      (!signature || clientKey.verify(blob, signature) === true);
    attempt[isRight ? 'accept' : 'reject']();
  });
  client.on('session', (accept) => accept().on('sftp', (acceptSftp) => serve(acceptSftp())));
});
server.listen(0, '127.0.0.1', () => console.log(server.address().port));
