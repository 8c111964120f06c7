"""One compressed file, whose chunks each hold several members."""

import h5py
import netCDF4
import numpy as np
import pytest
from members import kalman_mean, prior, space  # noqa: F401

from pardas.io.members import Options, open_members

# ruff: noqa: F811


def save(path, shape, chunks, members=None):
    if path.suffix == ".h5":
        with h5py.File(path, "w") as file:
            file.create_dataset("sst", shape, "f4", members, chunks=chunks, compression="gzip")
        return
    with netCDF4.Dataset(path, "w") as file:
        sides = [file.createDimension(*side) for side in zip("myx", shape, strict=True)]
        variable = file.createVariable("sst", "f4", sides, zlib=True, chunksizes=chunks)
        if members is not None:
            variable[:] = members


@pytest.fixture
def small_default_cache():
    default = netCDF4.get_chunk_cache()
    netCDF4.set_chunk_cache(1000)
    yield
    netCDF4.set_chunk_cache(*default)


@pytest.mark.mpi
@pytest.mark.usefixtures("small_default_cache")
@pytest.mark.parametrize("name", ["all.nc", "all.h5"])
def test_ranks_that_share_a_chunk_each_write_their_own_members(space, name):
    members = prior(13, (20, 30)).astype("f4")
    space.once(lambda: save(space.folder / name, members.shape, (3, 8, 16), members))
    results = space.run(f"ensemble.file={name}", "ensemble.member_dimension=0")
    with netCDF4.Dataset(space.output / name) as file:
        found = file["sst"][...]
    np.testing.assert_array_equal(found, results["sst_members"].astype("f4"))
    np.testing.assert_allclose(found.mean(axis=0), kalman_mean(members), atol=1e-6)


@pytest.mark.parametrize("name", ["all.nc", "all.h5"])
@pytest.mark.parametrize(("visited", "is_cached"), [(3, False), (4, True)])
def test_shared_chunks_are_cached_if_they_are_small_beside_the_members(
    tmp_path, name, visited, is_cached
):
    save(path := tmp_path / name, (13, 2000, 3000), (3, 800, 1600))
    with open_members([path], ["sst"], 0, False, Options()).opened(path, visited) as arrays:
        data = arrays["sst"].data
        if isinstance(data, h5py.Dataset):
            size = data.id.get_access_plist().get_chunk_cache()[1]
        else:
            size = data.get_var_chunk_cache()[0]
    # 3 × 2 chunks of float32 cover a member.
    assert (size == 6 * 3 * 800 * 1600 * 4) == is_cached
