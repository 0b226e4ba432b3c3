"""AsyncSSH's SFTP and SCP server: PORT HOST_KEY AUTHORIZED_KEYS REKEY_BYTES."""
import asyncio
import sys

import asyncssh


async def serve(port, host_key, authorized_keys, rekey_bytes):
    await asyncssh.listen(
        "127.0.0.1",
        int(port),
        server_host_keys=[host_key],
        authorized_client_keys=authorized_keys,
        sftp_factory=True,
        allow_scp=True,
        gss_host=None,
        rekey_bytes=int(rekey_bytes),
    )
    print("listening", file=sys.stderr, flush=True)
    await asyncio.Event().wait()


asyncio.run(serve(*sys.argv[1:]))
