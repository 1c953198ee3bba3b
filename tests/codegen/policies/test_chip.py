"""Every kind of policy on a simulated ATmega328P, whose int has 16 bits, and as C++."""

import re

import numpy as np
import pytest

from tests.codegen.policies import cases
from tests.codegen.policies.programs import SANITIZE, on_chip, on_host

KINDS, TICK = cases.every_kind(), 0.001


@pytest.fixture(scope="module")
def as_cpp(tmp_path_factory):
    policies = [(policy, TICK) for _, policy in KINDS.values()]
    return on_host(tmp_path_factory.mktemp("cpp"), policies, "c++", SANITIZE)


@pytest.mark.parametrize("kind", KINDS)
def test_chip_gives_the_hosts_answers_in_little_memory(kind, as_cpp, tmp_path):
    meetings = cases.with_new_relays(*KINDS[kind], TICK, 1)[:100]
    if KINDS[kind][1].horizon == np.inf:
        meetings[:, 1] = (meetings[:, 1] - meetings[50, 1]) % 2**32  # the clock wraps halfway
    chip = on_chip(tmp_path, KINDS[kind][1], TICK, meetings)
    assert chip.expiries == as_cpp(list(KINDS).index(kind), meetings).tolist()
    assert np.count_nonzero(chip.expiries) > 5
    assert chip.ram <= 256
    assert chip.flash <= 16 * 1024
    assert not re.search(r"[sd]f\d|__fp_|__float|__fix|alloc|mem(set|cpy)", chip.symbols)

    stated = re.search(
        r"(\d+) bytes of RAM.*?(\d+) bytes of flash.*?(\d+) KB",
        (tmp_path / "p.h").read_text().replace("\n *", ""),
    )
    assert chip.message == int(stated[1])
    assert chip.flash <= int(stated[2]) + 1024 * int(stated[3])
