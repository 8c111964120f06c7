"""The `pardas` command: one message and one exit status, however many ranks run it."""

import atexit
import os
import signal
import sys
import traceback
from collections.abc import Sequence
from contextlib import ExitStack, redirect_stderr, redirect_stdout
from importlib import import_module
from io import StringIO

from pardas.cli.arguments import parser
from pardas.errors import InputError, RunError
from pardas.parallel.launch import abort, all_ranks_arrive, is_first_rank, skip_network_if_alone


def main(arguments: Sequence[str] | None = None) -> int:
    message, shared = "", True
    skip_network_if_alone()
    try:
        with ExitStack() as silence:
            if not is_first_rank():
                silence.enter_context(redirect_stdout(StringIO()))
                silence.enter_context(redirect_stderr(StringIO()))
            options = parser().parse_args(arguments)
        module, function = options.handler.split(":")
        status = int(getattr(import_module(f"pardas.cli.{module}"), function)(options) or 0)
        sys.stdout.flush()
    except (InputError, RunError) as error:
        message, status = f"pardas: error: {error}", 2 if isinstance(error, InputError) else 1
        if getattr(error, "is_reported", False):  # while other ranks were still in the model
            message = ""
    except SystemExit as error:  # from the parser, which has said why
        status = error.code if isinstance(error.code, int) else 1
    except KeyboardInterrupt:
        message, status = "pardas: interrupted", 130
    except BrokenPipeError:  # as in `pardas list | head -1`
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        status = 1
    except MemoryError as error:
        message, status, shared = f"pardas: error: out of memory: {error}", 1, False
    except Exception:
        message, status, shared = traceback.format_exc(), 1, False
    printed = bool(message) and (is_first_rank() or not shared)
    if printed:
        print(message, file=sys.stderr, flush=True)
    # The launcher ends all ranks once one exits with an error, so none may leave before the
    # message is out. If some never come, they wait in a collective for this one.
    if status and not all_ranks_arrive(patience=10 if shared else 1):
        if not printed:
            print(message, file=sys.stderr)
        abort(status)
    # Once one rank has left, a launcher may send SIGTERM, whose status would hide this one.
    atexit.register(signal.signal, signal.SIGTERM, signal.SIG_IGN)
    return status
