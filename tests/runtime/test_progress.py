import io
import sys
import time

import pytest

import jaxlife as jl
from jaxlife.runtime import compiling, progress
from jaxlife.runtime.threads import meanwhile


class Terminal(io.StringIO):
    def isatty(self):
        return True

    def shows(self):
        """What is left on the last line."""
        line = ""
        for part in self.getvalue().split("\n")[-1].split("\r"):
            line = part + line[len(part) :]
        return line.strip()


def attach(monkeypatch, stream):
    monkeypatch.setattr(sys, "stderr", stream)
    monkeypatch.setattr(progress, "_PATIENCE", 0.0)
    monkeypatch.setattr(progress, "_REFRESH", 0.001)
    return stream


def test_long_work_is_named_with_what_holds_it_up_and_then_wiped(monkeypatch):
    terminal, compile_now = attach(monkeypatch, Terminal()), compiling._compile

    def compile_once_seen(*arguments):
        deadline = time.monotonic() + 30
        while "compiling" not in terminal.shows() and time.monotonic() < deadline:
            time.sleep(0.001)
        return compile_now(*arguments)

    monkeypatch.setenv("JAXLIFE_NO_CACHE", "1")
    for name, value in ("_compile", compile_once_seen), ("_by_call", {}), ("_by_key", {}):
        monkeypatch.setattr(compiling, name, value)
    jl.fit(jl.Weibull, jl.datasets.fans())
    assert "jaxlife: fitting: compiling" in terminal.getvalue()
    assert terminal.shows() == ""


@pytest.mark.parametrize(
    ("stream", "options"), [(io.StringIO, {}), (Terminal, {"progress": False})]
)
def test_nothing_is_written_to_a_file_or_against_the_users_wish(monkeypatch, stream, options):
    written = attach(monkeypatch, stream())
    jl.study(0, jl.Weibull(2.0, 3.0), jl.TypeII(30, 22), 3000, **options)
    assert written.getvalue() == ""


def test_short_work_says_nothing(monkeypatch):
    terminal = attach(monkeypatch, Terminal())
    monkeypatch.setattr(progress, "_PATIENCE", 1e6)
    with progress.doing("waiting"):
        time.sleep(0.02)
    assert terminal.getvalue() == ""


def test_work_in_the_background_leaves_the_terminal_to_the_caller(monkeypatch):
    terminal = attach(monkeypatch, Terminal())
    meanwhile(progress.announced("ranking")(lambda: time.sleep(0.05))).result()
    assert terminal.getvalue() == ""
