import pytest


@pytest.fixture
def all_nodes(monkeypatch):
    """No unlikely mass is left out, so the likelihood equals the plain one to the last digits."""
    monkeypatch.setattr("ipmvole.fitting.likelihood.study.growth_rows.NEGLIGIBLE", 0.0)
