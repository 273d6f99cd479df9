import pytest

from sea_jax.engine.schedule import layout


@pytest.fixture(autouse=True)
def _no_run_is_brief():
    """These tests are small, but are about the forms that large runs take."""
    with pytest.MonkeyPatch.context() as patch:  # its own, since tests undo theirs
        patch.setattr(layout, "_MOST_BRIEF_ROUNDS", 0)
        yield
