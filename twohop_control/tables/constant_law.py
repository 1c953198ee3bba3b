"""A constant law as a python-control system, with its integrator."""

from dataclasses import dataclass

import control as ct
import numpy as np

from twohop_control._base import Array
from twohop_control._base.signals import labels


@dataclass(frozen=True, eq=False)
class Integrator:
    """How a controller gets ∫(X − setpoint) from the X that it measures.

    Between samples X moves along a known curve, so the integral is the plain sum of the
    samples' errors plus ``lead``·X. The sum stops only at X = setpoint, whatever the rates are.
    """

    setpoint: Array
    lead: Array


def constant_controller(
    gain: Array, offset: Array, dt: float, integrator: Integrator | None, name: str | None
) -> ct.StateSpace:
    """U = offset − gain @ state, with the inputs ``x[i]`` and ``one``."""
    count = len(offset)
    signals = {"inputs": [*labels(["x"], count), "one"], "outputs": labels(["u"], count)}
    if integrator is None:
        return ct.ss([], [], [], np.column_stack([-gain, offset]), dt=dt, name=name, **signals)
    on_copies, on_integral = gain[:, :count], gain[:, count:]
    return ct.ss(
        np.eye(count) * bool(dt),
        np.column_stack([np.eye(count), -integrator.setpoint]) * (dt or 1),
        -on_integral,
        np.column_stack([-on_copies - on_integral * integrator.lead, offset]),
        states=labels(["error_sum" if dt else "integral"], count),
        remove_useless_states=False,
        dt=dt,
        name=name,
        **signals,
    )
