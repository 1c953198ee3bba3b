"""The guard and the warning that every header gets."""

import shutil
import subprocess

import pytest

from twohop_control.codegen.c_text import guarded

DAY, NIGHT = (guarded("p", f"/* A policy. */\nenum {{ p_n = {n} }};\n", "") for n in (1, 2))


def errors(*headers):
    if not shutil.which("cc"):
        pytest.skip("no C compiler")
    command = ["cc", "-std=c99", "-pedantic", "-Wundef", "-fsyntax-only", "-x", "c", "-"]
    source = "".join(headers) + "#ifdef p_included\nint n = p_n;\n#endif\n"
    return subprocess.run(command, input=source, capture_output=True, text=True).stderr


def test_the_same_header_twice_or_two_prefixes_compile():
    assert DAY.startswith("/* A policy. */\n#ifndef p_included\n")
    assert not errors(DAY, DAY, guarded("q", "enum { q_n = 1 };", ""))


def test_two_different_headers_with_one_prefix_do_not_compile():
    assert "Two different headers use the prefix p_" in errors(DAY, NIGHT)


def test_a_very_large_header_warns_with_its_size_and_the_remedy():
    with pytest.warns(UserWarning, match=r"2\.1 MB of text\. Use less\.$"):
        guarded("p", "int a;\n" * 300_000, "Use less.")
