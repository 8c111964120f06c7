"""The first process of a host. It stands in for sshd, and when it ends the host's processes do.

It ends with its standard input, so no host outlives the tests, even if they are killed.
"""

import os
import select
import signal
import socket
import subprocess
import sys
from contextlib import suppress


def reap(*_):
    with suppress(ChildProcessError):
        while os.waitpid(-1, os.WNOHANG)[0]:
            pass


signal.signal(signal.SIGCHLD, reap)
# Only the other host can reach this: the network is one cable between the two.
with socket.create_server(("", int(sys.argv[1]))) as server:
    print("up", flush=True)
    while server in select.select([server, sys.stdin], [], [])[0]:
        with server.accept()[0] as caller:
            command = b"".join(iter(lambda: caller.recv(1).strip(b"\0"), b""))
            streams = {"stdin": subprocess.DEVNULL, "stdout": caller, "stderr": caller}
            subprocess.Popen(command, shell=True, start_new_session=True, **streams)
