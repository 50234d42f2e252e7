import pytest

from support.installing import plugin

__all__ = ["plugin"]


@pytest.fixture(scope="session", autouse=True)
def private_cache(tmp_path_factory):
    """Tests neither read nor fill the user's cache."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("SUBCUTIS_QUIET", "1")  # or what a test finds on stderr would depend on the machine
        patch.setenv("SUBCUTIS_CACHE", str(tmp_path_factory.mktemp("cache")))
        yield
