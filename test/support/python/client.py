"""LIBRARY PORT USER KEY KNOWN_HOSTS: uploads `source` as `file`, links `link` to it, and
downloads that as `back`. The keys are renewed after each megabyte."""
import asyncio
import sys

library, port, user, key, known_hosts = sys.argv[1:]


async def with_asyncssh():
    import asyncssh

    options = dict(username=user, client_keys=[key], known_hosts=known_hosts, rekey_bytes=1 << 20)
    isolated = dict(agent_path=None, config=None, gss_host=None)
    async with asyncssh.connect("127.0.0.1", int(port), **options, **isolated) as connection:
        async with connection.start_sftp_client() as sftp:
            await sftp.put("source", "file")
            await sftp.symlink("file", "link")
            await sftp.get("link", "back", follow_symlinks=True)


def with_paramiko():
    import paramiko

    paramiko.Packetizer.REKEY_BYTES = 1 << 20
    with paramiko.SSHClient() as client:
        client.load_system_host_keys(known_hosts)
        client.connect(
            "127.0.0.1", int(port), user, key_filename=key, allow_agent=False, look_for_keys=False
        )
        sftp = client.open_sftp()
        sftp.put("source", "file")
        sftp.symlink("file", "link")
        sftp.get("link", "back")


asyncio.run(with_asyncssh()) if library == "asyncssh" else with_paramiko()
