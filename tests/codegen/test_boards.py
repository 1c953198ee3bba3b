"""Headers on boards other than the Uno: a large AVR, a Cortex-M0 and an ESP8266."""

import re
import warnings

import numpy as np
import pytest

import twohop_control as th
from tests.codegen.policies import cases
from tests.codegen.policies.programs import STRICT, included, tool

# Other data fills the first 64 KB. The last line shows that the header has left that data in reach.
MAIN = r"""
#include "big.h"
#include "law.h"
uint32_t second(uint32_t), third(uint32_t);
#ifdef __AVR__
#include <avr/sleep.h>
const char other0[32000] PROGMEM = {1}, other1[32000] PROGMEM = {2};
static void put(int letter) { while (!(UCSR0A & 1 << UDRE0)) {} UDR0 = (uint8_t)letter; }
#else
#include <stdio.h>
#define put putchar
#define pgm_read_byte(address) (*(address))
const char other0[1] = {1}, other1[1] = {2};
#endif

static void show(uint32_t word)
{
    put('=');
    for (int shift = 28; shift >= 0; shift -= 4) put("0123456789abcdef"[word >> shift & 15]);
    put('\n');
}

int main(void)
{
    big_message m;
#ifdef __AVR__
    UCSR0B = 1 << TXEN0;
#endif
    big_start(&m);
    for (uint8_t i = 0; i < 40; i++) {
        union { float real; uint32_t word; } gain = {law_gain_at(21 + i, i % 8, i % 16)};
        show(big_offer(&m, i * 90000u, i % 8, i) + second(i * 90000u) + third(i * 90000u));
        show(gain.word);
    }
    show((uint32_t)(pgm_read_byte(other0) + 16 * pgm_read_byte(other1)));
#ifdef __AVR__
    sleep_mode();  /* with interrupts off, this ends the simulation */
#endif
    return 0;
}
""".replace("90000u", "(uint32_t)90000")
CALLER = """#include "big.h"
#ifdef __cplusplus
extern "C"
#endif
uint32_t NAME(uint32_t now) { big_message m; big_start(&m); return big_offer(&m, now, 7, 1); }
"""
MEGA = ["avr-gcc", "-mmcu=atmega2560", "-Os", *STRICT, "-Wno-long-long"]


@pytest.fixture(scope="module")
def eight_classes(tmp_path_factory):
    """A folder with a policy whose table is larger than any one array on an AVR, and its gains."""
    folder = tmp_path_factory.mktemp("large")
    net = th.Network(20, 1.6e-4, np.linspace(1e-4, 2e-4, 8))
    design = th.finite_horizon(net, 3600, delivery_bound=0.99, u_ref="idle", dt=60)
    cases.with_budget(design.feedback(), 9).save(folder / "big.h", tick=0.001)
    with warnings.catch_warnings(action="ignore", category=th.ConstraintWarning):
        design.save_gains(folder / "law.h", bits=24)
        design.save_gains(folder / "plain.h")
    (folder / "main.c").write_text(MAIN)
    for name in ("second.c", "third.cpp"):
        (folder / name).write_text(CALLER.replace("NAME", name.partition(".")[0]))
    return folder


def test_tables_past_64_kb_give_the_hosts_answers_and_can_stand_once(eight_classes):
    def words(*command):
        return re.findall(rb"=(\w{8})", tool(*command, cwd=eight_classes))

    def flash(elf):
        return int(tool("avr-size", elf, cwd=eight_classes).split()[6])

    others = "second.c", "third.cpp"
    words("cc", *STRICT, "main.c", *others, "-o", "host")
    words(*MEGA, "main.c", *others, "-o", "thrice.elf")
    words(*MEGA, "-Dbig_tables_elsewhere", "-c", *others)
    words(*MEGA, "-Dbig_tables_here", "main.c", "second.o", "third.o", "-o", "once.elf")
    expected = words(str(eight_classes / "host"))
    assert len(set(expected)) > 40
    for elf in ("thrice.elf", "once.elf"):
        assert words("simavr", "-m", "atmega2560", "-f", "16000000", elf) == expected
    assert flash("thrice.elf") - flash("once.elf") > 2 * 34_000


@pytest.mark.parametrize(
    ("header", "message"),
    [("big.h", "this chip cannot hold. Fewer classes"), ("plain.h", "RAM cannot hold.*bits=16")],
)
def test_a_chip_that_is_too_small_gets_a_clear_error(header, message, eight_classes):
    with pytest.raises(AssertionError, match=message):
        tool("avr-gcc", "-mmcu=atmega328p", "-fsyntax-only", "-xc", header, cwd=eight_classes)


@pytest.fixture(scope="module")
def every_header(tmp_path_factory):
    """A folder whose all.c calls a header of each kind."""
    folder, lines = tmp_path_factory.mktemp("every"), []
    kinds = [policy for kind, (_, policy) in cases.every_kind().items() if "60 cells" not in kind]
    for index, policy in enumerate([*kinds, cases.mixed_slots(), cases.mixed_slots(laws=True)]):
        p = f"p{index}"
        lines.append(f"""{included(folder, p, policy, 0.001)}
            uint32_t offer{index}({p}_message *m, uint32_t now, uint8_t row)
            {{ if (row > 9) {p}_start_at(m, now); return {p}_offer(m, now, row, now); }}""")
    integral = th.infinite_horizon(cases.NET, np.diag([1e-8] * 3 + [1e-16] * 3), dt=1, setpoint=20)
    for name, bits in {"plain": None, "words": 16}.items():
        with warnings.catch_warnings(action="ignore", category=th.ConstraintWarning):
            cases.DESIGN.save_gains(folder / f"{name}.h", bits=bits)
            integral.save_gains(folder / f"{name}_sum.h", bits=bits)
        lines.append(f"""#include "{name}.h"
            #include "{name}_sum.h"
            void {name}(int step, {name}_sum_integrator *sums, float *x, float *p)
            {{ {name}_forward_probability(step, x, p); {name}_sum_step(sums, p, x); }}""")
    th.finite_horizon(cases.NET, 3600, delivery=0.5, dt=900).save_gains(
        folder / "ranked.h", bits=16
    )
    lines.append('#include "ranked.h"\nvoid ranked(int k, float *x) { ranked_control(k, x, x); }')
    (folder / "all.c").write_text("\n".join(lines) + "\n")
    return folder


@pytest.mark.parametrize(
    "compiler",
    [
        ["arm-none-eabi-gcc", "-mcpu=cortex-m0", "-mthumb", "-std=c99"],
        ["xtensa-lx106-elf-gcc", "-ffreestanding", "-std=c99"],
    ],
    ids=["Cortex-M0", "ESP8266"],
)
def test_every_kind_of_header_builds_with_its_tables_in_flash(compiler, every_header):
    tool(*compiler, *STRICT, "-Os", "-c", "all.c", cwd=every_header)
    listed = tool(compiler[0].replace("gcc", "size"), "-A", "all.o", cwd=every_header).decode()
    sizes = {name: int(size) for name, size in re.findall(r"^(\.\S+) +(\d+)", listed, re.M)}
    assert sizes[".data"] == sizes[".bss"] == 0
    if "xtensa" in compiler[0]:  # whose .rodata is in RAM: it has a few numbers for each class
        assert sum(size for name, size in sizes.items() if name.startswith(".rodata")) < 100
        assert sizes[".irom.text"] > 15_000
