import pytest


@pytest.fixture(autouse=True)
def _no_plot(request, monkeypatch):
    """A study's plot takes longer than a few designs, so only some tests draw it."""
    if not request.node.get_closest_marker("draws"):
        monkeypatch.setattr("dmrelay._workflows.study.run.save_study_plot", lambda *_: None)
