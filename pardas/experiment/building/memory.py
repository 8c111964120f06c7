"""How much memory a run takes, and refusing one that cannot fit.

`python -m benchmarks.scaling.memory` holds the formula against whole runs.
"""

from pardas.errors import InputError
from pardas.parallel.launch import memory_per_rank, memory_under_ulimits
from pardas.state.description import State

# Tiles of transposes, and pieces on their way to the disk. With members, twice this.
_BUFFERS = 6 * 2**20


def bytes_needed(states: int, width: int, members: int, ranks: int) -> int:
    """For a rank that holds so many whole `states`, beside the libraries, model and data.

    Every rank also has the start's mean and deviation, and the weights, and its share of five
    fields: four statistics and the truth.
    """
    buffers = _BUFFERS * (2 if states else 1)
    return 8 * (states + 2) * width + 40 * width // ranks + 32 * members + buffers


def require_memory(
    members: int,
    width: int,
    ranks: int,
    forecasts: bool = True,
    is_twin: bool = False,
    copies: int = 0,
    besides: int = 0,
) -> None:
    """For rank 0, the fullest. A forecast keeps the last members, and truth, beside the new.

    `copies` counts the further ensembles that a filter holds, and `besides` further bytes.
    """
    states = (1 + forecasts) * (-(-members // ranks) + is_twin) + copies * -(-members // ranks)
    needed = bytes_needed(states, width, members, ranks) + besides
    if needed > (available := memory_per_rank()):
        limits = [name for name, left in memory_under_ulimits().items() if needed > left]
        advice = (
            f"raise `{'` and `'.join(limits)}`, or use more ranks" if limits else "use more nodes"
        )
        raise InputError(
            f"{members} members of {width} entries need at least {needed / 2**30:,.1f} GiB per "
            f"rank on {ranks} rank(s), but a rank has {available / 2**30:,.1f} GiB of memory; "
            f"{advice} or fewer members"
        )


def require_memory_for_lag(
    lag: int, members: int, state: State, ranks: int, is_twin: bool, copies: int
) -> None:
    """A smoother keeps its last queue beside the new, and a twin's truths twice at a checkpoint.

    A transformed variable is held twice more through an analysis. `copies` are the filter's.
    """
    held = -(-members // ranks)
    transformed = sum(part.place.size for part in state if part.transform)
    each = 16 * ((held + is_twin) * (state.width + 1) + held * transformed)
    plain = bytes_needed(2 * (held + is_twin) + copies * held, state.width, members, ranks)
    if (needed := plain + (lag + 1) * each) > (available := memory_per_rank()):
        most = int((available - plain) // each) - 1
        advice = f"a lag of at most {most}" if most > 0 else "no smoother"
        raise InputError(
            f"{members} members of {state.width} entries, kept for {lag} cycles, need at least "
            f"{needed / 2**30:,.1f} GiB per rank on {ranks} rank(s), but a rank has "
            f"{available / 2**30:,.1f} GiB of memory; use {advice}, more nodes or fewer members"
        )
