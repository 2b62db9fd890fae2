from contextlib import ExitStack
from functools import cache

import optuna
import pytest

from optuna_adapter.servers import SERVERS, serving


@pytest.fixture(autouse=True)
def quiet_optuna():
    """A log line for each trial costs more than the trial."""
    verbosity = optuna.logging.get_verbosity()
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    yield
    optuna.logging.set_verbosity(verbosity)


@pytest.fixture
def storage():
    return optuna.storages.InMemoryStorage()


@pytest.fixture(scope="session")
def servers():
    """Starts each kind of database server when a test first needs it, and stops them all at the end."""
    with ExitStack() as stack:
        yield cache(lambda kind: stack.enter_context(serving(kind)))


@pytest.fixture(params=["journal", "sqlite", *(pytest.param(kind, marks=pytest.mark.databases) for kind in SERVERS)])
def address(request, tmp_path, servers):
    """Where several processes can open one empty storage."""
    files = {"journal": str(tmp_path / "journal.log"), "sqlite": f"sqlite:///{tmp_path}/sqlite.db"}
    return files.get(request.param) or servers(request.param)()
