import pytest


def assert_like(figures, recorded, allowed):
    """A short run, within four of its errors and what the recorded figure itself may be out by."""
    allowed = allowed if isinstance(allowed, tuple) else [allowed] * len(recorded)
    for figure, value, room in zip(figures, recorded, allowed, strict=True):
        assert figure.obtained == pytest.approx(value, abs=4 * figure.error + room), figure
