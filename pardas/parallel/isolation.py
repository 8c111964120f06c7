"""Keeping a model from communicating with ranks that hold other members.

mpi4py's communicating methods are wrapped in their classes, so it does not matter how a model came
by its communicator. Unseen are calls from compiled code, and what was made beforehand: windows,
files, persistent requests, and bound methods that are older than the wrapping.
"""

import ctypes
import gc
import sys
from collections.abc import Callable
from functools import cache, wraps
from typing import Any

_LOCAL = (
    *("_", "Get_", "Set_", "Is_", "Delete_attr", "Compare", "Free", "free", "Abort", "Call_err"),
    *("py2f", "toint", "Shift", "Cart_map", "Graph_map", "Attach_", "Detach_", "Flush_", "Iflush_"),
)


class Communicated(BaseException):
    """No Exception, so that a model's own `except` is less likely to carry on."""


class Isolation:
    """While it is `active`, a call that involves another rank of `comm` is refused and noted.

    One that shares with `comm` only this rank, or only ranks of the member's `own`, stays free.
    Without `comm`, as in a check, one is refused if it would have other ranks in a larger job.
    """

    active: "Isolation | None" = None
    breach = ""

    def __init__(self, comm: Any = None, own: Any = None) -> None:
        self._comm, self._own = comm, own
        self.made: list[Any] = []  # the communicators that free ones have given
        wrap_mpi4py()

    def check(self, comm: Any, name: str) -> None:
        module = sys.modules["mpi4py.MPI"]
        if comm and not comm.Is_inter() and self._is_shared(comm, module):
            self.breach = (
                f"it called MPI's {name} on "
                f"{'COMM_WORLD' if comm == module.COMM_WORLD else 'a communicator of the job'}. "
                "Each rank advances other members, so this would mix them or hang; a model must "
                "not communicate beyond its member's ranks. Give it an argument `comm` and use "
                "that, or MPI.COMM_SELF; or run it as a program"
            )
            raise Communicated(self.breach)

    def _is_shared(self, comm: Any, module: Any) -> bool:
        if self._comm is None and module.COMM_WORLD.Get_size() == 1:
            return comm not in (module.COMM_SELF, *self.made)
        if self._comm is None or comm.Get_size() == 1:
            return bool(comm.Get_size() > 1)
        if comm == self._own:
            return False
        groups = [at.Get_group() for at in (comm, self._comm, self._own or module.COMM_SELF)]
        groups.append(module.Group.Intersection(*groups[:2]))
        groups.append(module.Group.Difference(groups[3], groups[2]))
        shared = groups[-1].Get_size()
        for group in groups:
            group.Free()
        return bool(shared)


def wrap_mpi4py() -> None:
    """If it has been imported: a check of a model starts no MPI."""
    if module := sys.modules.get("mpi4py.MPI"):
        _wrap_classes(module)


@cache
def _wrap_classes(module: Any) -> None:
    for kind in vars(module).values():
        if isinstance(kind, type) and issubclass(kind, module.Comm):
            (methods,) = gc.get_referents(vars(kind))  # an extension's class refuses setattr
            for name, method in list(methods.items()):
                is_static = isinstance(method, classmethod | staticmethod)
                if callable(method) and not is_static and not name.startswith(_LOCAL):
                    methods[name] = _checked(method, name, module.Comm)
            ctypes.pythonapi.PyType_Modified(ctypes.py_object(kind))


def _checked(method: Callable[..., Any], name: str, communicator: type) -> Callable[..., Any]:
    @wraps(method)
    def checked(comm: Any, /, *arguments: Any, **keywords: Any) -> Any:
        if (isolation := Isolation.active) is None:
            return method(comm, *arguments, **keywords)
        isolation.check(comm, name)
        result = method(comm, *arguments, **keywords)
        if isinstance(result, communicator):
            isolation.made.append(result)
        return result

    return checked
