"""The header, compiled and run."""

import math
import os
import re
import shutil
import subprocess

import control as ct
import numpy as np
import pytest

import twohop_control as th
from tests.codegen.policies.programs import COMPILERS, SANITIZE, STRICT
from tests.reference import assert_close

# Most designs here break the limits, which saving says.
pytestmark = pytest.mark.filterwarnings("ignore::twohop_control.ConstraintWarning")

NET = th.Network([51, 50, 50], 1.6e-4, [1e-4, 2e-4, 1.5e-4])
SHIFTS = th.Network.piecewise([20, 35], [0, 1.3, 3], [[0.4, 0.1]], [[0.7, 0.3], [0.2, 0.5]])
PRINT = 'for (int i = 0; i < law_classes; i++) printf("%.17g ", (double){}[i]);'


@pytest.fixture
def run(tmp_path):
    """Compile the body of main beside a second file that includes the header, and run it."""

    def run(body, *flags, header="law.h", language="c"):
        if not shutil.which(COMPILERS[language][0]) and not os.environ.get("CI"):
            pytest.skip("no compiler")
        include = f'#include <stdio.h>\n#include "{header}"\n#include "{header}"\n'
        (tmp_path / "main.c").write_text(
            f"{include}int main(void) {{ {body} return 0; }}\n", "utf-8"
        )
        (tmp_path / "other.c").write_text(include, "utf-8")
        command = [*COMPILERS[language], *STRICT, *flags, "main.c", "other.c", "-o", "program"]
        built = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
        assert not built.returncode, built.stderr
        return np.array(subprocess.check_output(tmp_path / "program").split(), float)

    return run


def calls(function, cases):
    body = "law_real out[law_classes];"
    for step, state in cases:
        values = ", ".join(f"(law_real){value!r}" for value in map(float, state))
        body += f"{{ law_real x[] = {{{values}}}; law_{function}({step}, x, out); }}"
        body += PRINT.format("out")
    return body


@pytest.mark.parametrize(
    ("net", "language", "real"),
    [
        (NET, "c", "float"),
        (NET, "c++", "double"),
        (SHIFTS, "c", "double"),
        (SHIFTS, "c++", "float"),
    ],
)
def test_control_and_probability_are_pythons(net, language, real, run, tmp_path):
    flags, rtol = ([], 1e-4) if real == "float" else (["-Dlaw_real=double"], 1e-12)
    horizon = 3600 if net is NET else 3
    design = th.finite_horizon(net, horizon, delivery_bound=0.999, u_ref="idle", dt=horizon / 12)
    design.save_gains(tmp_path / "law.h")
    path, source = design.trajectory().states.T, design.feedback().controller()
    cases = [(k, scale * np.array(path[k])) for k in range(12) for scale in (0.2, 1, 3, 30)]
    body = f"{{ {calls('control', cases)} }} {calls('forward_probability', cases)}"
    u, p = run(body, *flags, language=language).reshape(2, len(cases), -1)
    for row, (k, state) in zip(u, cases, strict=True):
        assert_close(row, design.control(k * design.dt, state), rtol)
    assert_close(p, [source.output(k * design.dt, [], state) for k, state in cases], rtol)
    assert {0, 1} < set(p.ravel())


def test_a_step_outside_the_table_is_safe(run, tmp_path):
    design = th.finite_horizon(SHIFTS, 3, delivery_bound=0.9, u_ref="idle", dt=0.5)
    design.save_gains(tmp_path / "law.h")
    cases = [(step, np.ones(6)) for step in ("-2147483647 - 1", -1, 6, 7, 2147483647)]
    expected = [design.control(t, np.ones(6)) for t in (0, 0, 3, 3, 3)]
    assert_close(run(calls("control", cases)), np.ravel(expected), 1e-6)
    assert not run(calls("forward_probability", cases)).any()


@pytest.mark.parametrize("dt", [0, 0.1])
def test_the_integrator_is_the_controllers(dt, run, tmp_path):
    net = th.Network([20, 35], [0.4, 0.9], [0.7, 0.2])
    design = th.infinite_horizon(net, np.diag([2, 1, 0.3, 0.4]), dt=dt, setpoint=[5, 9])
    design.save_gains(tmp_path / "law.h")
    body = "law_integrator sums = {0}; for (int k = 0; k < 5; k++) { law_real u[2], x[] = {k, 3};"
    body += f"law_step(&sums, x, u{'' if dt else ', 0.1'}); {PRINT.format('u')} }}"
    controller = design.controller() if dt else ct.c2d(design.controller(), 0.1)
    expected = ct.forced_response(controller, np.arange(5) / 10, [range(5), [3] * 5, [1] * 5]).y
    assert_close(run(body, "-Dlaw_real=double"), expected.T.ravel(), 1e-12)


def test_the_ranked_law_saturates_as_the_design_does(run, tmp_path):
    net = th.Network.piecewise([20, 35], [0, 1.3, 3], [[0.9, 0.1]], [[0.7, 0], [0.2, 0.1]])
    design = th.finite_horizon(net, 3, delivery=0.9, dt=0.5)
    path = design.trajectory().states.T
    cases = [(k, scale * np.array(path[k])) for k in range(7) for scale in (-90, 0, 1, 30)]
    for bits, rtol in [(32, 1e-6), (None, 1e-12)]:
        design.save_gains(tmp_path / "law.h", bits=bits)
        u = run(calls("control", cases), "-Dlaw_real=double").reshape(len(cases), -1)
        assert_close(u, [design.control(k / 2, state) for k, state in cases], rtol)
    beyond = [design.offset(k / 2) - design.gain(k / 2) @ state for k, state in cases] - u
    assert min(-beyond.min(), beyond.max()) > 1  # so both limits act
    header = (tmp_path / "law.h").read_text()
    assert "Class 0 drops all its copies at the times [1.3]" in header
    assert "Target: delivery=0.9" in header
    assert "forward_probability" not in header  # which would ignore the budget


def test_a_constrained_header_is_its_plan(run, tmp_path):
    design = th.constrained(NET, 3600, th.Weights(), delivery_bound=0.9, dt=600)
    design.save_gains(tmp_path / "law.h")
    assert_close(run(calls("control", [(2, np.ones(6))])), design.trajectory(1200).y[6:9, 0], 1e-6)
    assert "forward_probability" not in (tmp_path / "law.h").read_text()


@pytest.mark.parametrize(
    ("stem", "prefix"),
    [("my-law.v2", "my_law_v2"), ("2nd", "law_2nd"), ("__é", "law"), ("int", "int"), ("$a;", "a")],
)
def test_no_name_breaks_out_of_a_comment_or_an_identifier(stem, prefix, run, tmp_path):
    names = ["*/ oops /*", "ends in \\", "??/", "line\nbreak", "\u202evélo $law"]
    design = th.infinite_horizon(th.Network(50, 2.9, 3, names=names), 16, u_ref=-20)
    design.save_gains(tmp_path / f"{stem}.h")
    body = f'{prefix}_real x[5] = {{47}}; {prefix}_control(9, x, x); printf("%g", (double)x[0]);'
    assert run(body, header=f"{stem}.h") == [-4]


def test_what_a_header_cannot_do_is_refused(tmp_path):
    with pytest.raises(ValueError, match="Design with a dt above 0"):
        th.paper_scenario("mixed_reference").design().save_gains(tmp_path / "law.h")
    assert not os.listdir(tmp_path)
    with pytest.raises(ValueError, match="C header, which is not read back"):
        th.load_gains(tmp_path / "law.h")


@pytest.mark.parametrize(
    ("dt", "flags"), [(0.01, []), (0.004, ["-O2", "-ffast-math"])], ids=["plain", "fast math"]
)
def test_law_step_reaches_the_setpoint_where_a_plain_sum_stalls(dt, flags, run, tmp_path):
    net = th.Network(50, 1.6e-4, 1e-4)
    th.infinite_horizon(net, np.diag([1e-8, 1e-16]), dt=dt, setpoint=20).save_gains(
        tmp_path / "law.h"
    )
    # The plant meets a quarter fewer relays than planned, so the integrator has to grow large.
    held = -math.expm1(-1e-4 * dt) / 1e-4
    body = f"""law_integrator memory = {{0}}; law_real total[1] = {{0}}; double x[2] = {{0}};
        for (long k = 0; k < {round(2e5 / dt)}; k++) {{
            law_real seen[] = {{(law_real)x[0], (law_real)x[1]}}, u[2];
            law_step(&memory, seen, u);
            law_real plain[] = {{seen[1], total[0] + law_lead[0] * seen[1]}};
            law_control(0, plain, u + 1);
            total[0] += law_dt * (seen[1] - law_setpoint[0]);
            for (int i = 0; i < 2; i++) x[i] += {held!r} * (50 * 1.2e-4 - 1e-4 * x[i] + u[i]);
        }}
        printf("%.9g %.9g", x[0], x[1]);"""
    compensated, plain = run(body, "-O1", *flags)
    assert abs(compensated / 20 - 1) < 1e-3 < abs(plain / 20 - 1)


@pytest.mark.parametrize(
    ("bits", "word", "language"),
    [(16, "int16_t", "c"), (16, "int16_t", "c++"), (8, "int8_t", "c"), (17, "int32_t", "c")],
)
def test_a_header_in_words_closes_the_loop_of_the_study(bits, word, language, run, tmp_path):
    design = th.finite_horizon(NET, 3600, delivery_bound=0.999, u_ref="idle", dt=900)
    design.save_gains(tmp_path / "law.h", bits=bits)
    assert f"static const {word} law_gain_words[92]" in (tmp_path / "law.h").read_text()
    # The law is affine, so its value at 0 and at each unit state gives its whole row.
    cases = [(k, state) for k in range(4) for state in np.eye(7, 6, -1)]
    rows = run(calls("control", cases), *SANITIZE, "-Dlaw_real=double", language=language)
    state = np.zeros(6)
    for offset, *at_units in rows.reshape(4, 7, 3):
        u = offset + state @ (at_units - offset)
        state = design.plant.dynamics(0, state, np.append(u, 1))
    study = th.discretization_study(design, [900], bits=bits).table
    exposure = -np.log1p(-np.array([study["delivery_bound"].item(), design.delivery_bound]))
    assert_close(NET.dest_rate @ state[3:], exposure[0], 1e-9)
    assert abs(exposure[0] / exposure[1] - 1) > 1e-7  # so the rounding shows


def test_words_keep_the_early_rows_of_a_long_table(run, tmp_path):
    design = th.finite_horizon(NET, 3600, delivery_bound=0.999, u_ref="idle", dt=10)
    design.save_gains(tmp_path / "law.h", bits=16)
    cases = list(enumerate(design.trajectory().states.T))[:300:30]
    source = design.feedback().controller()
    expected = np.ravel([source.output(k * 10, [], x) for k, x in cases])
    np.testing.assert_allclose(run(calls("forward_probability", cases)), expected, atol=0.002)


@pytest.mark.parametrize(
    "design",
    [
        th.finite_horizon(NET, 3600, delivery_bound=0.999, u_ref="idle", dt=60),
        th.infinite_horizon(NET, 1e-7, u_ref="idle", setpoint=2, dt=60),
    ],
    ids=["finite", "infinite"],
)
def test_words_that_ruin_the_law_are_refused_with_a_length_that_works(design, tmp_path):
    with pytest.raises(ValueError, match=r"bits of 4 would ruin this law.*works") as refused:
        design.save_gains(tmp_path / "law.h", bits=4)
    assert not os.listdir(tmp_path)
    bits = int(re.search(r"bits=(\d+) works", str(refused.value))[1])
    design.save_gains(tmp_path / "law.h", bits=bits)
    ruined, kept = (th.discretization_study(design, [60], bits=b).table for b in (4, bits))
    assert kept.cost_gap[0] < 0.05 < ruined.cost_gap[0]


@pytest.mark.parametrize("bits", [None, 16])
def test_a_name_that_starts_like_a_type_keeps_its_casts(bits, run, tmp_path):
    design = th.finite_horizon(NET, 3600, delivery_bound=0.9, u_ref="idle", dt=600)
    design.save_gains(tmp_path / "integ.h", bits=bits)
    found = run('printf("%g", (double)integ_dest_rate_at(0, 1));', header="integ.h")
    assert found == [2e-4]
    comment = (tmp_path / "integ.h").read_text().partition("*/")[0]
    assert "delivery_bound=0.9" in comment
    assert "nodes 51; source_rate 0.00016; dest_rate 0.0001" in comment


AVR_MAIN = r"""
#include <stdint.h>
#include <string.h>
#include "law.h"
#ifdef __AVR__
#include <avr/io.h>
#include <avr/sleep.h>
static void put(int letter) { while (!(UCSR0A & 1 << UDRE0)) {} UDR0 = (uint8_t)letter; }
#else
#include <stdio.h>
#define put putchar
#endif

static void show(const law_real *values)
{
    for (int i = 0; i < law_classes; i++) {
        uint32_t word;
        memcpy(&word, values + i, 4);
        put('=');
        for (int shift = 28; shift >= 0; shift -= 4) put("0123456789abcdef"[word >> shift & 15]);
        put('\n');
    }
}

int main(void)
{
    law_real x[law_states], out[law_classes];
#ifdef __AVR__
    UCSR0B = 1 << TXEN0;
#endif
    for (int k = -1; k < 62; k += 3) {
        for (int j = 0; j < law_states; j++) x[j] = (law_real)((k + 1) * (j + 1)) / 64;
        CALLS
    }
#ifdef __AVR__
    sleep_mode();  /* with interrupts off, this ends the simulation */
#endif
    return 0;
}
"""
FINITE_CALLS = "law_control(k, x, out); show(out); law_forward_probability(k, x, out); show(out);"
ON_AVR = {
    "constant": (NET, 3600, FINITE_CALLS),
    "piecewise": (SHIFTS, 3, FINITE_CALLS),
    "integral": (NET, 0, "static law_integrator sums = {0}; law_step(&sums, x, out); show(out);"),
}


@pytest.mark.parametrize("language", COMPILERS)
@pytest.mark.parametrize("kind", ON_AVR)
def test_an_avr_keeps_the_words_in_flash_and_gives_the_hosts_bits(kind, language, tmp_path):
    host, *dialect = COMPILERS[language]
    avr = "avr-gcc" if language == "c" else "avr-g++"
    if missing := [tool for tool in (host, avr, "avr-size", "simavr") if not shutil.which(tool)]:
        pytest.skip(f"needs {', '.join(missing)}: install gcc-avr, avr-libc and simavr")
    net, horizon, body = ON_AVR[kind]
    if horizon:
        design = th.finite_horizon(net, horizon, delivery_bound=0.99, u_ref="idle", dt=horizon / 60)
    else:
        design = th.infinite_horizon(net, np.diag([1e-8] * 3 + [1e-16] * 3), dt=0.1, setpoint=20)
    design.save_gains(tmp_path / "law.h", bits=16)
    (tmp_path / "main.c").write_text(AVR_MAIN.replace("CALLS", body))

    def output(*command):
        done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=60)
        assert not done.returncode, done.stderr
        return done.stdout + done.stderr

    output(host, *dialect, *STRICT, *SANITIZE, "-ffp-contract=off", "main.c", "-o", "host")
    output(avr, *dialect, *STRICT, "-mmcu=atmega328p", "-Os", "main.c", "-o", "chip.elf")
    on_host, on_chip = (
        re.findall("=([0-9a-f]{8})", output(*command))
        for command in (["./host"], ["simavr", "-m", "atmega328p", "-f", "16000000", "chip.elf"])
    )
    assert on_chip == on_host
    assert len(set(on_host)) > 40
    _, data, zeroed = map(int, output("avr-size", "chip.elf").split()[6:9])
    assert data + zeroed < 100  # bytes of RAM


@pytest.mark.parametrize("net", [NET, SHIFTS], ids=["constant", "piecewise"])
def test_words_of_32_bits_give_the_designs_probability(net, run, tmp_path):
    horizon = 3600 if net is NET else 3
    design = th.finite_horizon(net, horizon, delivery_bound=0.99, u_ref="idle", dt=horizon / 6)
    design.save_gains(tmp_path / "law.h", bits=32)
    cases, source = (
        list(enumerate(design.trajectory().states.T[:6])),
        design.feedback().controller(),
    )
    p = run(calls("forward_probability", cases), *SANITIZE, "-Dlaw_real=double")
    assert_close(p, np.ravel([source.output(k * design.dt, [], x) for k, x in cases]), 1e-6)


@pytest.mark.parametrize(
    ("name", "bits", "message"),
    [
        *(
            (name, 16, "bits is only for a C header.* leave bits out")
            for name in ("a.csv", "a.mat")
        ),
        *(("a.h", bits, "bits must be a whole number from 2 to 32") for bits in (0, 1, 8.5, 33)),
    ],
)
def test_bits_that_cannot_be_written_are_refused(name, bits, message, tmp_path):
    with pytest.raises(ValueError, match=message):
        th.infinite_horizon(NET, 1e-8).save_gains(tmp_path / name, bits=bits)
    assert not os.listdir(tmp_path)


def test_a_very_large_header_warns_and_the_remedy_works(tmp_path):
    net = th.Network(50, 1.6e-4, np.linspace(1e-4, 2e-4, 20))
    design = th.finite_horizon(net, 3600, delivery_bound=0.99, u_ref="idle", dt=60)
    with pytest.warns(
        UserWarning, match=r"very large: 1\.\d MB .* larger dt, or save with bits=16"
    ):
        design.save_gains(tmp_path / "law.h")
    design.save_gains(tmp_path / "law.h", bits=16)
    assert (tmp_path / "law.h").stat().st_size < 500_000
