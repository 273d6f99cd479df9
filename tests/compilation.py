"""A pytest plugin that keeps the suite quick.

Most of its time would go to compiling programs that run once.

Settings go through the environment as well as `jax.config`, so that workers and subprocesses get
them too.
"""

import gc
import os
import tempfile
from pathlib import Path

import jax
import pytest

FOLDER = pytest.StashKey[Path]()
UNOPTIMISED = "jax_disable_most_optimizations"


def pytest_addoption(parser):
    parser.addoption(
        "--optimised", action="store_true", help="compile as for users, which takes twice as long"
    )
    parser.addoption(
        "--max-programs", type=int, help="fail if the tests compile more distinct programs"
    )


def use(name, value):
    jax.config.update(name, value)
    os.environ[name.upper()] = str(value)


def pytest_configure(config):
    config.addinivalue_line(
        "markers", "optimised: runs for longer than it compiles, so is compiled as for users"
    )
    if not jax.config.jax_compilation_cache_dir:
        folder = tempfile.TemporaryDirectory(prefix="sea-jax-programs-", ignore_cleanup_errors=True)
        config.add_cleanup(folder.cleanup)
        config.stash[FOLDER] = Path(folder.name)
        use("jax_compilation_cache_dir", folder.name)
    elif config.option.max_programs is not None and not hasattr(config, "workerinput"):
        raise pytest.UsageError(
            "--max-programs counts from an empty cache, so unset JAX_COMPILATION_CACHE_DIR"
        )
    use("jax_persistent_cache_min_compile_time_secs", 0)
    # JAX does not write entries atomically. One that is read half written is compiled again.
    config.addinivalue_line("filterwarnings", "ignore:Error reading persistent compilation cache")
    if not config.option.optimised:
        use(UNOPTIMISED, True)
        use("jax_traceback_in_locations_limit", 0)
        # The older code generator compiles faster. Later versions of XLA abort on the flag.
        flags = os.environ.get("XLA_FLAGS", "")
        if jax.__version_info__ < (0, 11) and "fusion_emitters" not in flags:
            os.environ["XLA_FLAGS"] = f"{flags} --xla_cpu_use_fusion_emitters=false".strip()


def pytest_collection_finish():
    # JAX's caches hold millions of objects, which every full collection would walk.
    gc.freeze()
    gc.set_threshold(50_000, 20, 100)


@pytest.fixture(autouse=True)
def _optimised_if_marked(request):
    before = jax.config.read(UNOPTIMISED)
    use(UNOPTIMISED, before and not request.node.get_closest_marker("optimised"))
    yield
    use(UNOPTIMISED, before)


@pytest.fixture(autouse=True)
def _room_for_programs():
    """Tests also compile without the library, and so may fill the memory maps unseen by it."""
    from sea_jax._cache import loaded

    loaded.make_room()


@pytest.hookimpl(wrapper=True, tryfirst=True)
def pytest_sessionfinish(session):
    result = yield
    if FOLDER in session.config.stash:
        count = len(list(session.config.stash[FOLDER].iterdir()))
        most = session.config.option.max_programs
        print(f"{count} distinct programs compiled")
        if most is not None and count > most:
            print(
                f"That is over the budget of {most}. "
                "See 'Keeping the tests quick' in docs/contributing.md."
            )
            session.exitstatus = session.exitstatus or pytest.ExitCode.TESTS_FAILED
    return result
