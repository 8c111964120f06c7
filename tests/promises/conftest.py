import functools

import pytest
from promises.releases import unpack
from runs import workspace  # noqa: F401


@pytest.fixture(scope="session")
def checkout(tmp_path_factory):
    """Gives the folder with a release's files."""
    return functools.cache(lambda release: unpack(release, tmp_path_factory.mktemp("release")))
