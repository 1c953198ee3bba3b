"""A policy's header, built and run on this computer and on a simulated ATmega328P."""

import os
import re
import shutil
import subprocess
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pytest

HERE = Path(__file__).parent
STRICT = ["-Wall", "-Wextra", "-pedantic", "-Werror", "-Wshadow", "-Wconversion"]
# A trap builds far faster than a report. Leave out the second flag to read what went wrong.
SANITIZE = ["-fsanitize=undefined", "-fsanitize-undefined-trap-on-error"]
COMPILERS = {"c": ["cc", "-std=c99"], "c++": ["c++", "-std=c++11", "-x", "c++"]}
AVR = ["avr-gcc", "-mmcu=atmega328p", "-std=c99", "-Os"]
FIRMWARE = """
static p_message m;
const uint16_t message_bytes = sizeof m;
void start(uint32_t at) { (void)at; p_start_at(&m, at); }
uint32_t offer(uint32_t now, uint8_t row, uint32_t draw) { return p_offer(&m, now, row, draw); }
"""


def tool(*command, cwd, data=None):
    """What a program prints. CI installs every tool, so there a missing one is a failure."""
    if not shutil.which(command[0]) and not os.environ.get("CI"):
        pytest.skip(f"needs {command[0]}; .ci/run names the package")
    done = subprocess.run(command, cwd=cwd, input=data, capture_output=True, timeout=120)
    assert not done.returncode, done.stderr.decode()
    return done.stdout + done.stderr


def included(folder, name, policy, tick):
    """Save a header, and return the C that includes it and starts a message of any kind."""
    policy.save(folder / f"{name}.h", tick=tick)
    start = f"{name}_start(m, at)" if hasattr(policy, "policies") else f"{name}_start(m)"
    return f'#include "{name}.h"\n#define {name}_start_at(m, at) {start}\n'


def with_randoms(meetings):
    """Replace each draw by the random number that a header turns into that draw."""
    words = np.asarray(meetings).astype(np.uint32)
    words[:, 4] = (words[:, 4] - words[:, 1] * 0x6A09E667) * pow(0x9E3779B9, -1, 2**32)
    return words


def on_host(folder, cases, language="c", flags=SANITIZE):
    """Build one program from ``(policy, tick)`` pairs, and return ``run(index, meetings)``.

    A meeting is a row of: a mark, now, the relay, its class, the draw. The mark is 0, except at
    a message's first meeting, where it is 1 + the tick of the cycle at which the message began.
    """
    names = [f"p{index}" for index in range(len(cases))]
    each = " ".join(f"do({name})" for name in names)
    includes = "".join(
        included(folder, name, *case) for name, case in zip(names, cases, strict=True)
    )
    (folder / "all.h").write_text(f"{includes}#define EACH_POLICY(do) {each}\n")
    tool(*COMPILERS[language], *STRICT, *flags, "-I.", HERE / "host.c", "-o", "host", cwd=folder)

    def run(index, meetings, randoms=None):
        words = with_randoms(meetings)
        words[:, 4] = words[:, 4] if randoms is None else randoms
        data = words.tobytes()
        printed = tool(str(folder / "host"), str(index), cwd=folder, data=data)
        return np.frombuffer(printed, np.uint32).astype(np.int64)

    return run


class ChipRun(NamedTuple):
    """Sizes are in bytes. ``flash`` has the tables, the code and the compiler's own routines."""

    expiries: list
    message: int
    ram: int
    flash: int
    cycles: int
    symbols: str


def on_chip(folder, policy, tick, meetings):
    """Offer every meeting, whichever relay it is with, in the simulator."""
    (folder / "firmware.c").write_text(included(folder, "p", policy, tick) + FIRMWARE)
    rows = "".join(f"{{{'u, '.join(map(str, row))}u}},\n" for row in with_randoms(meetings))
    (folder / "meetings.h").write_text(f"static const uint32_t meetings[][5] PROGMEM = {{{rows}}};")
    tool(*AVR, *STRICT, "-c", "firmware.c", cwd=folder)
    tool(*AVR, "-nostartfiles", "firmware.o", "-o", "alone.elf", cwd=folder)
    code, data, zeroed = map(int, tool("avr-size", "alone.elf", cwd=folder).split()[6:9])
    tool(*AVR, "-I.", HERE / "avr.c", "firmware.o", "-o", "chip.elf", cwd=folder)
    printed = tool("simavr", "-m", "atmega328p", "-f", "16000000", "chip.elf", cwd=folder)
    *expiries, message, stack, cycles = (int(x, 16) for x in re.findall(rb"=(\w{8})", printed))
    symbols = tool("avr-nm", "alone.elf", cwd=folder).decode()
    return ChipRun(expiries, message, data + zeroed + stack, code + data, cycles, symbols)
