import socket
import sys

import pytest

from tests.support import SCENARIOS


def test_without_the_extra_it_says_how_to_install_it(command, monkeypatch):
    monkeypatch.setitem(sys.modules, "uvicorn", None)
    code, _, errors = command("teach")
    assert code == 2
    assert 'pip install ".[teach]"' in errors


def test_a_port_in_use_or_a_bad_seed_gets_a_sentence(command):
    pytest.importorskip("uvicorn")
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        code, _, errors = command("teach", "--port", str(port))
    assert code == 2
    assert f"cannot use port {port}" in errors
    assert "whole number from 0" in command("teach", "--seed", "-1")[2]


def test_a_faulty_scenario_gives_its_located_error_before_any_server_starts(
    command, monkeypatch, tmp_path
):
    pytest.importorskip("uvicorn")
    monkeypatch.setattr("trialsim.teach.server.serve", lambda *_, **__: pytest.fail("it started"))
    text = (SCENARIOS / "survival.yaml").read_text("utf-8")
    (tmp_path / "mine.yaml").write_text(text.replace("patients:", "patience:"), "utf-8")
    code, _, errors = command("teach", "mine.yaml")
    assert code == 2
    assert "mine.yaml, line " in errors
    assert "patience" in errors
    code, _, errors = command("teach", str(SCENARIOS / "survival.yaml"), "--design", "two_looks")
    assert (code, "three_looks" in errors) == (2, True)
    assert "go with a scenario" in command("teach", "--design", "two_looks")[2]


@pytest.mark.slow
def test_a_handout_needs_no_extra_and_replaces_an_earlier_one(command, monkeypatch, tmp_path):
    monkeypatch.setitem(sys.modules, "uvicorn", None)
    made = []
    for seed in ("1", "2"):
        code, output, _ = command("teach", "--export", "game.html", "--trials", "1", "--seed", seed)
        assert (code, "game-key.html for you alone" in output) == (0, True)
        made.append((tmp_path / "game.html").read_text("utf-8"))
    assert made[0] != made[1]
    assert "html" in command("teach", "--export", "game.pdf")[2]
