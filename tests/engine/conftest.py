import pytest

from sea_jax.engine.schedule import layout


@pytest.fixture(autouse=True)
def _no_run_is_brief(monkeypatch):
    """These tests are small, but are about the forms that large runs take."""
    monkeypatch.setattr(layout, "_MOST_BRIEF_ROUNDS", 0)
