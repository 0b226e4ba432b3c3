"""paramiko's SFTP server on this machine's files: PORT HOST_KEY AUTHORIZED_KEYS."""
import functools
import os
import socket
import sys
import threading

import paramiko

port, host_key, authorized_keys = sys.argv[1:]


def as_status(method):
    """paramiko wants an SFTP status in place of an exception, or of no result."""

    @functools.wraps(method)
    def wrapped(*args):
        try:
            result = method(*args)
        except OSError as error:
            return paramiko.SFTPServer.convert_errno(error.errno)
        return paramiko.SFTP_OK if result is None else result

    return wrapped


class OpenFile(paramiko.SFTPHandle):
    def __init__(self, path, flags, mode):
        super().__init__(flags)
        self.path = path
        access = {os.O_RDONLY: "rb", os.O_WRONLY: "wb", os.O_RDWR: "r+b"}[flags & os.O_ACCMODE]
        self.readfile = self.writefile = open(os.open(path, flags, mode), access, buffering=0)

    @as_status
    def stat(self):
        return paramiko.SFTPAttributes.from_stat(os.fstat(self.readfile.fileno()))

    @as_status
    def chattr(self, changes):
        paramiko.SFTPServer.set_file_attr(self.path, changes)


class FileSystem(paramiko.SFTPServerInterface):
    def canonicalize(self, path):
        return os.path.realpath(path)

    @as_status
    def open(self, path, flags, attributes):
        return OpenFile(path, flags, attributes.st_mode or 0o666)

    @as_status
    def list_folder(self, path):
        return [
            paramiko.SFTPAttributes.from_stat(entry.stat(follow_symlinks=False), entry.name)
            for entry in os.scandir(path)
        ]

    @as_status
    def stat(self, path):
        return paramiko.SFTPAttributes.from_stat(os.stat(path))

    @as_status
    def lstat(self, path):
        return paramiko.SFTPAttributes.from_stat(os.lstat(path))

    @as_status
    def chattr(self, path, changes):
        paramiko.SFTPServer.set_file_attr(path, changes)

    @as_status
    def mkdir(self, path, attributes):
        os.mkdir(path, attributes.st_mode or 0o777)

    @as_status
    def rename(self, old, new):
        """As version 3 of the protocol has it, this replaces nothing."""
        return paramiko.SFTP_FAILURE if os.path.lexists(new) else os.rename(old, new)

    remove = staticmethod(as_status(os.remove))
    rmdir = staticmethod(as_status(os.rmdir))
    symlink = staticmethod(as_status(os.symlink))
    readlink = staticmethod(as_status(os.readlink))


class Logins(paramiko.ServerInterface):
    def get_allowed_auths(self, user):
        return "publickey"

    def check_auth_publickey(self, user, key):
        with open(authorized_keys) as lines:
            is_listed = key.get_base64() in lines.read().split()
        return paramiko.AUTH_SUCCESSFUL if is_listed else paramiko.AUTH_FAILED

    def check_channel_request(self, kind, channel):
        return paramiko.OPEN_SUCCEEDED


with socket.create_server(("127.0.0.1", int(port))) as listener:
    print("listening", file=sys.stderr, flush=True)
    while True:
        transport = paramiko.Transport(listener.accept()[0])
        transport.add_server_key(paramiko.Ed25519Key.from_private_key_file(host_key))
        transport.set_subsystem_handler("sftp", paramiko.SFTPServer, FileSystem)
        transport.start_server(threading.Event(), Logins())
