"""One header for the slots of a cycle, against the header of each slot's own policy."""

import numpy as np
import pytest

from tests.codegen.policies import cases
from tests.codegen.policies.programs import on_chip, on_host


@pytest.mark.parametrize("laws", [False, True], ids=["leases", "laws"])
def test_a_message_waits_for_its_slots_end_and_then_runs_that_slots_policy(laws, tmp_path):
    slotted, tick = cases.mixed_slots(laws=laws), 0.001
    run = on_host(tmp_path, [(one, tick) for one in (*slotted.policies, slotted)], flags=[])
    messages, expected = [], []
    # The tick of the cycle at which a message begins, its slot, and the ticks that it waits.
    for at, slot, wait in [
        (0, 0, 1_000_000),
        (999_999, 0, 1),
        (1_000_000, 1, 800_000),
        (7_200_000 + 4_000_000, 2, 1_000_000),
        (7_199_000, 3, 1000),
    ]:
        policy = slotted.policies[slot]
        meetings = cases.with_new_relays(policy.network, policy, tick, 1)
        expiries = run(slot, meetings)
        assert np.count_nonzero(expiries) > 3
        meetings[:, :2] = meetings[:, :2] * [0, 1] + [0, wait]
        messages += [[1 + at, wait - 1, 999, 1, 0], *meetings, [0, wait + 3_000_000, 998, 1, 0]]
        expected += [0, *np.where(expiries, expiries + wait, 0), 0]
    assert run(4, messages).tolist() == expected
    chip = on_chip(tmp_path, slotted, tick, messages)
    assert chip.expiries == expected
    assert f"takes {chip.message} bytes of RAM" in (tmp_path / "p.h").read_text()


def test_a_cycle_that_32_bits_cannot_count_is_refused(tmp_path):
    with pytest.raises(ValueError, match=r"too fine: the cycle, 7200, .*tick=2e-06 works"):
        cases.mixed_slots().save(tmp_path / "p.h", tick=1e-6)
