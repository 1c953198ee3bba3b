import pytest

import twohop_control as th

NET = th.Network(5, 1, 1)
POLICY = th.Policy.constant(NET, 1)


@pytest.mark.parametrize(
    "result",
    [
        lambda: th.evaluate(NET, POLICY),
        lambda: th.monte_carlo(NET, POLICY, runs=9, seed=0),
        lambda: th.replay(th.random_trace(NET, 20, seed=0), POLICY, "source", "dest"),
    ],
)
def test_the_response_of_a_result_cannot_be_written_to(result):
    response = result().response
    for values in response.time, response.outputs, response.y:
        with pytest.raises(ValueError, match="read-only"):
            values[0] = 7
    assert response.plot().axes[-1, 0].get_xlabel() == "time"
