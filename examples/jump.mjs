// node examples/jump.mjs user@bastion user@inner
import { connect } from 'libssh-ts';

const [bastion, inner] = process.argv.slice(2);

// As `ssh -J`: the hop is opened and closed with the session.
const direct = await connect(inner, { jump: bastion });
console.log(`Through its own hop: ${(await direct.exec('id -un')).stdout.trim()}`);
await direct.close();

// One hop can carry many sessions, and stays open until you close it.
const hop = await connect(bastion);
const shared = await connect(inner, { jump: hop });
console.log(`Through a shared hop: ${(await shared.exec('id -un')).stdout.trim()}`);
await shared.close();
await hop.close();
