import socket
import sys

import pytest


def test_without_the_extra_it_says_how_to_install_it(command, monkeypatch):
    monkeypatch.setitem(sys.modules, "marimo", None)
    code, _, errors = command("teach")
    assert code == 2
    assert 'pip install ".[teach]"' in errors


def test_a_port_in_use_or_a_bad_seed_gets_a_sentence(command):
    pytest.importorskip("marimo")
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        code, _, errors = command("teach", "--port", str(port))
    assert code == 2
    assert f"cannot use port {port}" in errors
    assert "whole number from 0" in command("teach", "--seed", "-1")[2]
