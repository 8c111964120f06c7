"""Which cells the members share, found rank by rank, beside NumPy on all of them."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pardas.io.members.agreement import Agreement
from pardas.parallel import partition
from pardas.parallel.team import Team

pytestmark = pytest.mark.mpi


@given(
    st.integers(1, 5), st.sampled_from([(), (3,), (7, 9)]), st.integers(1, 70), st.integers(0, 99)
)
def test_cells_are_kept_and_steady_as_in_the_whole_ensemble(size, shape, chunk, seed):
    team, rng = Team.of(), np.random.default_rng(seed)
    members = rng.choice([0.0, 1.0, np.nan], (size, *shape), p=[0.6, 0.2, 0.2])
    cells = Agreement(shape)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(partition, "CHUNK", chunk)
        for member in members[team.split(size)[team.rank]]:
            cells.add(np.asarray(member))
        cells.gather(team)
    missing, is_steady = np.isnan(members).sum(axis=0), np.ptp(members, axis=0) == 0
    np.testing.assert_array_equal(cells.kept, missing == 0)
    assert cells.partly_missing == np.sum((missing > 0) & (missing < size))
    assert cells.has_steady_cells == is_steady.any()
    if team.rank == 0 and is_steady.any():
        np.testing.assert_array_equal(cells.steady(), np.where(is_steady, members[0], np.nan))
