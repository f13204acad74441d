import pytest

from trialsim.engine.randomness import Randomness


@pytest.fixture(autouse=True)
def no_runaway_draws(monkeypatch):
    """An engine that draws candidates without end fails a test, rather than the machine."""
    uniforms = Randomness.uniforms

    def bounded(self, replicate, owner, purpose, count):
        assert count < 200_000, f"{count:,} draws of {purpose}"
        return uniforms(self, replicate, owner, purpose, count)

    monkeypatch.setattr(Randomness, "uniforms", bounded)
