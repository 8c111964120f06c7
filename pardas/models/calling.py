"""One call of a model, with what it asks for beside the members."""

from typing import Any

from pardas.arrays import Array
from pardas.ensemble.kept import Blob, pack, unpack
from pardas.models.base import Model
from pardas.models.function import as_result, result_counts
from pardas.parallel.crews import Crews
from pardas.parallel.launch import mpi
from pardas.parallel.random import MemberRandom


class Caller:
    def __init__(self, model: Model) -> None:
        asked = model._inputs()
        self.model = model
        self.takes_comm, self.is_program = "_comm" in asked, "_crews" in asked
        self.takes_kept, self.takes_restarts = "_kept" in asked, "_restarts" in asked
        self.keeps = self.takes_kept or self.takes_restarts

    def __call__(
        self,
        block: Array,
        blobs: list[Blob],
        t0: float,
        t1: float,
        rng: MemberRandom,
        crews: Crews | None = None,
        **inputs: Any,
    ) -> None:
        """Advance `block` and `blobs` in place, where this rank's result counts."""
        if self.takes_comm:
            inputs["comm"] = crews.comm if crews else mpi().COMM_SELF
        if self.takes_kept:
            inputs["kept"] = [unpack(blob) for blob in blobs]
        if self.takes_restarts:
            inputs["_restarts"] = blobs
        if self.is_program:
            inputs["_crews"] = crews
        result = self.model.advance(block, t0, t1, rng, **inputs)
        if result_counts(inputs):
            if result is not block:
                block[...] = as_result(result, block.shape)
            if self.takes_kept:
                blobs[:] = map(pack, inputs["kept"])
