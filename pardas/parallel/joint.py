"""Model calls that the ranks of a crew make together."""

import sys
from collections.abc import Callable
from typing import Any, TypeVar

from pardas.errors import InputError, RunError, cause_in_users_code, user_frames
from pardas.parallel.crews import Crews
from pardas.parallel.isolation import Communicated, Isolation
from pardas.parallel.launch import abort
from pardas.parallel.parcels import for_parcels
from pardas.parallel.supervision import Supervision
from pardas.parallel.waiting import wait_until
from pardas.parallel.watchdog import waiting_for_others
from pardas.parallel.watchdog_process import subject

T = TypeVar("T")

# A rank whose model has raised waits this long for the rest of its crew. They are then taken to be
# waiting for it inside the model, from where nothing but an abort gets them out.
STRANDED_SECONDS = 10.0


class JointSupervision(Supervision):
    """A call ends alike on all ranks of the crew.

    None is interrupted, which would leave the others waiting: a crew gives up between its calls.
    """

    def __init__(self, crews: Crews) -> None:
        super().__init__(crews.team)
        self._crews, self._inner = crews, for_parcels(crews.inner)
        self._isolation = Isolation(crews.team.comm, own=crews.comm)

    def from_leader(self, item: T) -> T:
        with waiting_for_others:
            theirs: T = self._inner.bcast(item)
        return item if self._crews.leads else theirs

    def give_up_if_due(self) -> None:
        pass

    def call(self, first: int, last: int, advance: Callable[..., T], *arguments: Any) -> T:
        failure: BaseException | None = None
        try:
            result = super().call(first, last, advance, *arguments)
        except Communicated as error:
            failure = error
        except (Exception, SystemExit) as error:
            is_input = isinstance(error, InputError) and not user_frames(error)
            where = f", on rank {self._inner.Get_rank()} of its {self._crews.size}"
            failure = error if is_input else RunError(cause_in_users_code(error) + where)
        meeting = self._inner.Ibarrier()
        if failure is None:
            with waiting_for_others:
                meeting.Wait()
        elif not wait_until(meeting.Test, STRANDED_SECONDS):
            message = (
                f"the model failed for {subject(first, last)} between times {self.times[0]:.10g} "
                f"and {self.times[1]:.10g}: {failure}. Its other ranks wait for that one, so the "
                "job is aborted; a model that raises on all of its ranks lets the run end in order"
            )
            print(f"pardas: error: {message}", file=sys.stderr, flush=True)
            abort(1)
        outcomes = self._inner.allgather((failure, self.is_noticed, self.is_overdue))
        failures, noticed, overdue = zip(*outcomes, strict=True)
        for found in filter(None, failures):
            raise found
        if any(noticed) or any(overdue):
            self.abandon(is_noticed=any(noticed))
        return result
