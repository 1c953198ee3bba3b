"""The Arduino sketch, built against the Arduino core and run on a simulated Uno."""

import os
import re
import shutil
import struct
from pathlib import Path

import numpy as np
import pytest

import twohop_control as th
from tests.codegen.policies.cases import NET
from tests.codegen.policies.programs import HERE, tool

SKETCH = HERE.parents[2] / "examples" / "arduino_node"
ARDUINO = Path("/usr/share/arduino/hardware/arduino/avr")
CORE = "main.cpp wiring.c wiring_analog.c hooks.c WMath.cpp Print.cpp HardwareSerial.cpp"
HELLO, ASK, WANT, COPY, SILENCE, REBOOT, END = 0, 1, 2, 3, 8, 9, 10
POLICY, EVERY = th.Leases(NET, 3600, 4), 900_000
BOOT = 2**32 - 2_000_000  # so that millis() wraps with three messages under way


def script():
    """Rows of: the time in ms, the frame's kind, its sender, their class, a number and a life.

    Each relay says HELLO twice in a meeting. The node reboots just after its fourth reading.
    """
    rng = np.random.default_rng(0)
    rows = [(t, SILENCE, 0, 0, 0, 0) for t in (0, *range(0, 6 * EVERY, EVERY))]
    for t in range(30_000, 6 * EVERY, 45_000):
        relay = int(rng.integers(2, 120))
        rows += [(t + again, HELLO, relay, relay % 3, 0, 0) for again in (0, 1000)]
    rows += [(3 * EVERY, REBOOT, 0, 0, 0, 0), (6 * EVERY, END, 0, 0, 0, 0)]
    # Source 201 asks twice and hands over a copy for 20 s. The destination comes twice.
    rows += [(1_990_000, ASK, 201, 0, 7, 0), (1_990_001, COPY, 201, 0, 7, 20_000)]
    rows += [(1_990_002, ASK, 201, 0, 7, 0)]
    rows += [(t, HELLO, 0, 0, 0, 0) for t in (2_003_000, 2_010_001)]
    return sorted(rows)


@pytest.fixture(scope="module")
def sent(tmp_path_factory):
    """The time, kind, receiver, source, number and life of each frame that the node sends."""
    if not ARDUINO.exists() and not os.environ.get("CI"):
        pytest.skip("needs the Arduino core; on Debian, install arduino-core-avr")
    folder, rows = tmp_path_factory.mktemp("sketch"), script()
    reboot = next(index for index, row in enumerate(rows) if row[1] == REBOOT)
    clocks = [(t + BOOT if i < reboot else t - 3 * EVERY) % 2**32 for i, (t, *_) in enumerate(rows)]
    lines = (f"{{{t}u, {str(row[1:])[1:-1]}}}" for t, row in zip(clocks, rows, strict=True))
    (folder / "script.h").write_text(f"const uint32_t script[][6] PROGMEM = {{{','.join(lines)}}};")
    POLICY.save(folder / "relay.h", tick=0.001)
    shutil.copy(SKETCH / "arduino_node.ino", folder / "sketch.cpp")
    shutil.copy(HERE / "radio.h", folder)
    core = ARDUINO / "cores/arduino"
    build = ["avr-gcc", "-mmcu=atmega328p", "-Os", "-DF_CPU=16000000L", "-DARDUINO=10807", "-I."]
    build += [f"-I{core}", f"-I{ARDUINO}/variants/standard", f"-I{ARDUINO}/libraries/EEPROM/src"]
    sketch = [*build, "-std=gnu++11", "-include", "Arduino.h", "-Wall", "-Werror", "-x", "c++"]
    sketch.append("-Wno-unused-variable")  # the core's EEPROM.h has one
    tool(*sketch, "-fsyntax-only", SKETCH / "arduino_node.ino", cwd=folder)  # with its own radio
    tool(*sketch, "-c", "sketch.cpp", cwd=folder)
    sources = [core / name for name in (*CORE.split(), "HardwareSerial0.cpp")]
    small = "-ffunction-sections", "-Wl,--gc-sections", "-std=gnu++11"
    tool(*build, *small, *sources, "sketch.o", "-o", "uno.elf", cwd=folder)
    printed = tool("simavr", "-m", "atmega328p", "-f", "16000000", "uno.elf", cwd=folder).decode()
    frames, rebooted = [], False
    for line in re.findall(r"=((?:1\w\w){17})", printed):
        fields = struct.unpack("<5BHhII", bytes.fromhex(re.sub("1(..)", r"\1", line)))
        kind, _, to, _, source, number, _, life, clock = fields
        t = (clock - BOOT) % 2**32
        rebooted |= bool(frames) and t < frames[-1][0]
        frames.append((clock + 3 * EVERY if rebooted else t, kind, to, source, number, life))
    return frames


def test_the_source_hands_over_pythons_copies_across_a_wrap_and_a_reboot(sent):
    meetings = [row for row in script() if row[1] == HELLO and row[2] and row[0] % 45_000 == 30_000]
    for number in range(6):
        message, expected = POLICY.start(), []
        for t, _, relay, relay_class, _, _ in meetings:
            now = (t - number * EVERY) / 1000
            # No scripted relay says that it holds a copy. Those with odd addresses are deaf.
            if now > 0 and relay % 2 == 0 and (expiry := message.offer(now, t, relay_class)):
                expected.append((t, relay, 1000 * (expiry - now)))
        copies = [
            (t, to, life) for t, kind, to, *of, life in sent if [kind, *of] == [COPY, 1, number]
        ]
        assert expected
        np.testing.assert_allclose([one for one in copies if one[1]], expected, rtol=0, atol=5)


def test_the_relay_takes_one_copy_and_delivers_it_only_while_it_lives(sent):
    carried = [(t, kind, to) for t, kind, to, source, *_ in sent if source == 201]
    assert carried == [(1_990_000, WANT, 201), (2_003_000, COPY, 0)]
