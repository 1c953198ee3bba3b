"""The drops, and the patience, with which a ranked policy delivers for the least copy time."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

from twohop_control._base import InfeasibleError
from twohop_control.model.cells import Cells
from twohop_control.model.drops import Drops, after_busy_times, cut_evenly
from twohop_control.model.network import Network
from twohop_control.protocol.search.cheapest import most_delivery, require_reachable, rounded_down
from twohop_control.protocol.search.least_budget import Found

# The exposures of a block that are tried for packets. The last ones only serve to reach a target.
_CHEAP_CUTS, _FINE_CUTS = (16, 8, 4, 2, 1, 0.5), (0.25, 0.125)
_MARGIN = 0.99  # a later setting must be so much cheaper, since drops add transmissions
_MOST_REFINED = 3


class Setting(NamedTuple):
    """What a search chooses beside the budget."""

    drops: Drops
    patience: float = 1.0


def cheapest_setting(
    search: Callable[[Setting, float | None], Found],
    steps: Cells,
    packets: int,
    patiences: Sequence[float] = (),
) -> tuple[Setting, Found]:
    """Choose the drops on the edges of the ``steps``, and then one of the ``patiences`` or 1.

    ``search(setting, dearest)`` is the `least_budget` of a setting. Each setting is first searched
    roughly, and only the best is searched in full.
    """
    choices = [Setting(drops) for drops in after_busy_times(steps)]
    if len(choices) == 1 and packets == 1 and not patiences:
        return choices[0], search(choices[0], None)
    tried: dict[Setting, Found] = {}

    def in_order() -> list[Setting]:
        margins = {one: _MARGIN if one == choices[0] else 1 for one in tried}
        return sorted(tried, key=lambda one: tried[one].rank(margins[one]))

    def best_with(settings: Sequence[Setting]) -> Setting:
        for setting in (one for one in settings if one not in tried):
            costs = [one.trial.copy_time for one in tried.values() if one.reached]
            tried[setting] = search(setting, min(costs, default=math.inf))
        return in_order()[0]

    best = best_with(choices)
    if packets > 1:
        # Cuts free the relays, so they may reach a target that these drops alone miss.
        uncut = best.drops
        best = best_with([Setting(cut_evenly(uncut, steps, most)) for most in _CHEAP_CUTS])
        if not tried[best].reached:
            best = best_with([Setting(cut_evenly(uncut, steps, most)) for most in _FINE_CUTS])
    best_with([best._replace(patience=patience) for patience in patiences])

    # A rough search can be wrong near the limit of a setting. The first setting has no such limit.
    refined: dict[Setting, Found] = {}
    hopeful = [one for one in in_order() if tried[one].reached][: _MOST_REFINED - 1]
    for setting in dict.fromkeys([in_order()[0], *hopeful, choices[0]]):
        refined[setting] = search(setting, None)
        if refined[setting].reached and not refined[setting].on_cliff:
            break
    return min(refined.items(), key=lambda item: item[1].rank())


def require_found(net: Network, delivery: float, found: Found, drops: Drops | None) -> None:
    """Refuse a delivery that neither the search nor a lasting copy on every relay reaches.

    With no drops the exact figure decides, whatever the sample says.
    """
    horizon, packets, dropping = found.policy.horizon, found.policy.packets, any(drops or ())
    if packets == 1 or (dropping and found.reached):
        return
    if dropping and found.delivery(net) > most_delivery(net, horizon, packets):
        raise InfeasibleError(
            f"delivery={delivery!r} cannot be reached by the horizon {horizon:g}: the best policy "
            f"found, which drops packets to free their relays, delivers "
            f"{rounded_down(found.delivery(net))}. Ask for less, allow more time with a longer "
            "horizon, or use fewer packets"
        )
    require_reachable(net, horizon, delivery, packets)
