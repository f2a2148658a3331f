import os
from pathlib import Path

import pytest
from hypothesis import settings

from hdrvideo import HdrVideoError
from hdrvideo.compute import Kernel

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=50, database=None)
settings.load_profile("seeded")

SHARED_DATA = Path(__file__).resolve().parents[2] / "shared" / "data"


def unavailable(reason):
    """Skip the test, except in CI, where everything it needs must be there."""
    (pytest.fail if os.environ.get("CI") else pytest.skip)(reason)


@pytest.fixture(scope="session", autouse=True)
def private_cache(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("HDRVIDEO_CACHE", str(tmp_path_factory.mktemp("cache")))
        yield


@pytest.fixture(scope="session")
def gl_kernel():
    try:
        opened = Kernel("gl")
    except HdrVideoError as error:
        unavailable(str(error))
    with opened:
        yield opened


@pytest.fixture(params=["cpu", "gl"])
def kernel(request):
    return Kernel("cpu") if request.param == "cpu" else request.getfixturevalue("gl_kernel")


@pytest.fixture
def backend(kernel):
    return kernel.backend


@pytest.fixture(scope="session")
def shared_data():
    """Real footage and stacks, which are kept outside the repository."""
    if not SHARED_DATA.is_dir():
        pytest.skip(f"no test data in {SHARED_DATA}")
    return SHARED_DATA
