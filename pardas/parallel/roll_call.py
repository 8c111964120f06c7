"""How a run's watchdogs find out, without MPI, whether it is stuck and for whom it waits.

They meet in the run's own folder, which all hosts see. Rank 0's keeps a pulse there. When its rank
has stood still for a while, the pulse asks the others what theirs are doing, and each answers in a
file. No clocks are compared: each measures how long it has itself seen no change.
"""

import json
import os
import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from itertools import groupby
from typing import Any

from pardas.parallel.watchdog_process import CALL, DONE, NO_CALL, STALL, STEP, WAIT, subject_of

RANKS, PULSE = "ranks", "pulse"
WAITING, SILENT = "waiting for other ranks", "no answer"
_ROUNDS = 10  # in which a watchdog looks at the folder, for each `stall_after`
BEAT_SECONDS, _TICK_SECONDS = 2.0, 0.25
_PULSE_BYTES = 256
_LISTED = 6

# What a rank is doing, and for how many seconds it has been.
Answer = tuple[str, float]


def read(folder: str | os.PathLike[str], name: str) -> Any:
    """None for a file that is missing or half written. Opening makes NFS ask its server."""
    with suppress(OSError, ValueError), open(os.path.join(folder, name), "rb") as file:
        return json.load(file)
    return None


def state_of(process: int) -> str:
    """Linux's letter for it, such as T if it is stopped. Z if it has ended, and ? if unknown."""
    try:
        os.kill(process, 0)
        with open(f"/proc/{process}/stat", "rb") as file:
            return file.read().rpartition(b")")[2].split()[0].decode().upper()
    except ProcessLookupError:
        return "Z"
    except (OSError, IndexError):
        return "?"


def named(ranks: Iterable[int], hosts: Sequence[str]) -> str:
    """As in "ranks 2-5, 9 on north and rank 12 on south"."""
    by_host: dict[str, list[int]] = {}
    for rank in sorted(ranks):
        by_host.setdefault(hosts[rank], []).append(rank)
    parts = []
    for host, own in list(by_host.items())[:_LISTED]:
        runs = [[*run] for _, run in groupby(enumerate(own), lambda pair: pair[1] - pair[0])]
        spans = (f"{run[0][1]}" + f"-{run[-1][1]}" * (len(run) > 1) for run in runs)
        parts.append(f"rank{'s' * (len(own) > 1)} {', '.join(spans)} on {host}")
    if len(by_host) > _LISTED:
        parts.append(f"others on {len(by_host) - _LISTED} more host(s)")
    return " and ".join(parts)


def judge(
    answers: Mapping[int, Answer], hosts: Sequence[str], unwatched: Iterable[int], limit: float
) -> tuple[str, bool]:
    """Whom the job waits for, and whether it is certain never to go on."""
    doing: dict[str, list[int]] = {}
    for rank in range(len(hosts)):
        doing.setdefault(answers[rank][0] if rank in answers else SILENT, []).append(rank)
    # One watchdog may have been killed, so only a whole host counts as lost.
    if lost := set(hosts) - {hosts[rank] for rank in (*answers, *unwatched)}:
        ranks = named((rank for rank, host in enumerate(hosts) if host in lost), hosts)
        return f"it waits for {ranks}, from where nothing has come for {limit / 2:g} s", True
    waiting = doing.pop(WAITING, [])
    if not doing:
        cause = "a link may be down" if len(set(hosts)) > 1 else "MPI is stuck"
        is_certain = min(seconds for _, seconds in answers.values()) >= limit
        return f"{named(waiting, hosts)} all wait for each other, so {cause}", is_certain
    parts = [f"{named(ranks, hosts)} ({what})" for what, ranks in doing.items()]
    if more := sum(map(len, list(doing.values())[_LISTED:])):
        parts[_LISTED:] = [f"{more} more rank(s)"]
    return f"it waits for {'; '.join(parts)}", False


class RollCall:
    """One watchdog's part. A file system may hang, so it has a thread of its own."""

    def __init__(
        self, order: Mapping[str, Any], board: "memoryview[float]", say: Callable[[str], None]
    ) -> None:
        self._order, self._board, self._say = order, board, say
        self._folder, self._rank, self._limit = order["folder"], order["rank"], board[STALL]
        self._round = self._limit / _ROUNDS
        self._beat = min(self._round, BEAT_SECONDS)
        # Our own clock, and on it the last sign of work in this rank, and the last cycle's end.
        self._now = self._stirred = self._stepped = 0.0
        self._seen: tuple[float, ...] = (0.0, 0.0, 0.0)
        self._question = self._misses = 0

    def attend(self) -> bool:
        """Until the run gives up its folder, or else until the rank must end, which is True."""
        return self._follow() if self._rank else self._lead()

    def sign_off(self) -> None:
        """The rank has ended or is about to, so the others need not wait, nor the next run."""
        if self._rank == 0 and self._board[STALL]:
            self._board[STALL] = 0
            self._pulse(is_over=True)

    def _pass(self, seconds: float) -> bool:
        until, board = self._now + seconds, self._board
        while self._now < until and board[STALL]:
            nap = min(seconds, _TICK_SECONDS)
            before = time.monotonic()
            time.sleep(nap)
            # Time in which the job was suspended, or the file system hung, is held against nobody.
            self._now += min(time.monotonic() - before, 2 * nap)
            seen = board[STEP], board[CALL], board[WAIT]
            self._stirred = self._stirred if seen == self._seen else self._now
            self._stepped = self._stepped if seen[0] == self._seen[0] else self._now
            self._seen = seen
        return bool(board[STALL])

    def _answer(self) -> Answer:
        _, call, wait = self._seen
        doing = WAITING if wait > 0 else "computing, or in a library"
        if state_of(self._order["process"]) == "T":
            doing = "suspended"
        elif call != NO_CALL:
            doing = f"in the model, with {subject_of(self._board)}"
        return doing, self._now - self._stirred

    def _write(self, name: str, content: Any, mode: int = os.O_CREAT | os.O_TRUNC) -> bool:
        with suppress(OSError):
            descriptor = os.open(os.path.join(self._folder, name), os.O_WRONLY | mode, 0o666)
            with open(descriptor, "w") as file:
                file.write(json.dumps(content).ljust(_PULSE_BYTES))
            return True
        return False

    def _pulse(self, is_over: bool = False) -> None:
        pulse = {"beat": self._beat, "age": round(self._now, 3), "question": self._question}
        pulse |= {"done": int(self._board[DONE]), "idle": round(self._now - self._stepped)}
        # In place, which works on a full disk too.
        self._write(PULSE, pulse | {"is_over": is_over}, os.O_CREAT)

    def _is_ousted(self) -> bool:
        try:
            os.stat(self._folder)
            self._misses = 0
        except OSError as error:
            self._misses += isinstance(error, FileNotFoundError)
        # A run that ends in order removes the folder too, a moment before all ranks know.
        if self._misses > 2 and self._rank == 0:
            self._say(f"error: {self._order['ousted']}")
        return self._misses > 2

    def _give_up(self, cause: str) -> None:
        self._say(
            f"error: the job has stood still for output.stall_after = {self._limit:g} s: {cause}. "
            "It ends; --resume goes on from the last checkpoint"
        )

    def _lead(self) -> bool:
        limit, ranks = self._limit, read(self._folder, RANKS)
        due, patience = 0.0, limit
        self._pulse()
        while self._keep_pulse(self._beat):
            if not ranks or len(ranks["hosts"]) == 1:  # it waits for nobody
                continue
            if self._is_ousted():
                return True
            if self._now - self._stirred < limit / 2:
                patience = limit
            elif self._now >= due and (answers := self._ask(len(ranks["hosts"]))):
                cause, is_certain = judge(answers, ranks["hosts"], ranks["unwatched"], limit)
                # On a full disk, or in a folder that is gone, nobody can answer.
                if is_certain and self._write("0", None):
                    self._give_up(cause)
                    return True
                still = min(seconds for _, seconds in answers.values())
                if still >= patience and not self._order["quiet"]:
                    self._say(f"no progress for {still:.0f} s: {cause}")
                if not limit <= still < patience:
                    patience = 2 * still if still >= limit else limit
                due = self._now + min(limit / 2, patience - still)
        return False

    def _keep_pulse(self, seconds: float) -> bool:
        until = self._now + seconds
        while self._now < until and self._pass(self._beat):
            self._pulse()
        return bool(self._board[STALL])

    def _ask(self, size: int) -> dict[int, Answer] | None:
        """The answers that come in time. None if this rank goes on meanwhile."""
        answers: dict[int, Answer] = {}
        asked, self._question = self._now, self._question + 1
        self._pulse()
        while len(answers) < size - 1 and self._now - asked < self._limit / 2:
            if not self._keep_pulse(self._round) or self._stirred > asked:
                return None
            for rank in set(range(1, size)) - answers.keys():
                if (note := read(self._folder, str(rank))) and note[0] == self._question:
                    answers[rank] = note[1], note[2]
        return answers | {0: self._answer()}

    def _follow(self) -> bool:
        last, heard = None, 0.0
        while self._pass(self._round):
            if self._now - self._stepped < self._round:  # cycles end, so the folder is left alone
                last = None
                continue
            if self._is_ousted():
                return True
            if (pulse := read(self._folder, PULSE)) is None:
                continue
            if pulse["is_over"]:
                return True
            if pulse != last:
                last, heard = pulse, self._now
            if pulse["question"] != self._question:
                if self._write(str(self._rank), [pulse["question"], *self._answer()]):
                    self._question = pulse["question"]
            elif self._is_deserted(self._now - heard):
                return True
        return False

    def _is_deserted(self, seconds: float) -> bool:
        """Whether rank 0's host has gone silent, which the lowest rank elsewhere then says."""
        if seconds < self._limit or not (ranks := read(self._folder, RANKS)):
            return False
        hosts = ranks["hosts"]
        there = [rank for rank, host in enumerate(hosts) if host == hosts[0]]
        if self._rank == min(set(range(len(hosts) + 1)) - set(there)):
            self._give_up(f"it waits for {named(there, hosts)}, from where nothing has come")
        return self._rank not in there
