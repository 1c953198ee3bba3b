import control as ct
import numpy as np

from twohop_control._base.signals import feedback_system


def test_a_loop_evaluates_its_law_once_for_each_time_and_state():
    asked = []

    def law(t, state):
        asked.append((t, *state))
        return -state / 2

    plant = ct.ss(1, 1, 1, 0, dt=1, inputs="u", outputs="x")
    controller = feedback_system(law, ["x"], ["u"], 1)
    loop = ct.interconnect([plant, controller], inplist=[], outlist=["x"])
    response = ct.input_output_response(loop, np.arange(4), 0, 8)
    assert response.states[0].tolist() == [8, 4, 2, 1]
    assert len(asked) == len(set(asked))

    controller.output(0, [], [8])[:] = np.nan
    assert controller.output(0, [], [8]) == [-4]
