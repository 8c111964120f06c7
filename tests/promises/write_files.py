"""`write_files.py CHECKOUT COMMAND EXPERIMENT` leaves the files of the pardas in CHECKOUT.

`whole/` gets an unbroken run, and `stopped/` one that a signal ends at its first checkpoint. Only
the command is used, so that this serves every release.
"""

import os
import signal
import sys
from pathlib import Path

import pardas
from pardas.cli import main

STOPPED = 75


def signal_at_a_checkpoint(event, arguments):
    if event == "os.rename" and Path(arguments[1]).name == "checkpoint.h5":
        os.kill(os.getpid(), signal.SIGUSR1)


if __name__ == "__main__":
    checkout, *command = sys.argv[1:]
    assert Path(pardas.__file__).is_relative_to(checkout), pardas.__file__
    assert main([*command, "-o", "whole"]) == 0
    if command[0] == "run":
        sys.addaudithook(signal_at_a_checkpoint)
        assert main([*command, "-o", "stopped"]) == STOPPED
