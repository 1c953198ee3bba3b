"""The drops, and the patience, with which a ranked policy delivers for the least copy time."""

import math
from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

from twohop_control._base import InfeasibleError
from twohop_control.model.cells import Cells
from twohop_control.model.delivery import total_delivery
from twohop_control.model.drops import Drops, after_busy_times, cut_evenly
from twohop_control.model.network import Network
from twohop_control.protocol.search.cheapest import most_delivery, require_reachable, rounded_down
from twohop_control.protocol.search.least_budget import Found

# The exposures of a block that are tried for packets. The last ones only serve to reach a target.
_CHEAP_CUTS, _FINE_CUTS = (16, 8, 4, 2, 1, 0.5), (0.25, 0.125)
_MARGIN = 1.02  # by which a later setting must be better, since drops add transmissions


class Setting(NamedTuple):
    """What a search chooses beside the budget."""

    drops: Drops
    patience: float = 1.0


def cheapest_setting(
    search: Callable[..., Found],
    steps: Cells,
    packets: int,
    patiences: Sequence[float] = (),
) -> tuple[Setting, Found]:
    """Choose the drops among the edges of the ``steps``, and then one of the ``patiences`` or 1.

    ``search(setting, **options)`` is the `least_budget` of a setting. Each setting is first
    searched roughly, and only the best is searched in full.
    """
    choices = [Setting(drops) for drops in after_busy_times(steps)]
    if len(choices) == 1 and packets == 1 and not patiences:
        return choices[0], search(choices[0])
    tried: dict[Setting, Found] = {choices[0]: search(choices[0], dearest=math.inf)}
    leaders = choices[:1]  # each was the best so far

    def challenge(settings: Iterable[Setting]) -> None:
        for setting in (one for one in settings if one not in tried):
            best = tried[leaders[-1]]
            dearest = best.trial.copy_time if best.reached else math.inf
            tried[setting] = search(setting, guess=best.budget, dearest=dearest)
            if tried[setting].rank(_MARGIN) < best.rank():
                leaders.append(setting)

    challenge(choices)
    challenge([leaders[-1]._replace(patience=patience) for patience in patiences])
    if packets > 1:
        drops, patience = leaders[-1]
        challenge(Setting(cut_evenly(drops, steps, most), patience) for most in _CHEAP_CUTS)
        if not tried[leaders[-1]].reached:
            challenge(Setting(cut_evenly(drops, steps, most), patience) for most in _FINE_CUTS)

    # A rough search can be wrong near the limit of a setting, so earlier leaders stand by.
    refined: dict[Setting, Found] = {}
    for setting in reversed(leaders):
        refined[setting] = found = search(setting, guess=tried[setting].budget)
        if (found.reached and not found.on_cliff) or not tried[leaders[-1]].reached:
            break
    return min(refined.items(), key=lambda item: item[1].rank())


def require_found(net: Network, delivery: float, found: Found, drops: Drops | None) -> None:
    """Refuse a delivery that neither the search nor a lasting copy on every relay reaches.

    With no drops the exact figure decides, whatever the sample says.
    """
    horizon, packets, dropping = found.policy.horizon, found.policy.packets, any(drops or ())
    if packets == 1 or (dropping and found.reached):
        return
    # A search for the figure that is named may choose other drops, and has its own noise.
    exponent = found.trial.exponent / _MARGIN - 2 * found.trial.error
    sure = total_delivery(net, exponent, horizon, packets)
    if dropping and sure > most_delivery(net, horizon, packets):
        raise InfeasibleError(
            f"delivery={delivery!r} cannot be reached by the horizon {horizon:g}: the best policy "
            f"found, which drops packets to free their relays, delivers "
            f"{rounded_down(sure)}. Ask for less, allow more time with a longer "
            "horizon, or use fewer packets"
        )
    require_reachable(net, horizon, delivery, packets)
