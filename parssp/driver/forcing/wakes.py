"""The short steps that a pulse on a side needs under a method with Fdot.

Fdot's flux through the side adds about dt times each step's smooth change in the data and in the
first cells. Over a pulse that cancels only if its rise and its fall are both smooth, and have the
same dt. Left alone, it takes a tenth from a pulse that lasts half a step.
"""

import math
from collections.abc import Callable, Iterator

import numpy as np

from parssp.driver.forcing.events import MISFIT, Events, Window
from parssp.physics.model import Array

WAKE = 4
"""The time that a pulse takes to cross the first cells, in full steps."""
_LEAST_PACE = 1 / 32
"""The shortest step worth taking, as a share of a full step or of the time between two landings."""
_CHANGE = 1 / 64
"""Beside a jump, the share of their size by which the data may change in a step."""


def paced(limit: float, now: float, near: Events, margin: float) -> float:
    """The limit on the step, with the pace of a pulse that is still crossing the first cells."""
    passing = (near.begin <= now + margin) & (near.end > now - WAKE * limit)
    pace = float(near.pace[passing].min(initial=math.inf))
    # A peak that is no sharper than those ahead is part of a wave, which keeps steps even itself.
    peaks_ahead = (near.begin < near.end) & (near.end > now)
    if pace >= near.pace[peaks_ahead].min(initial=WAKE * limit):
        return limit
    instants = near.begin[near.begin == near.end]
    past = instants <= now + margin
    stretch = instants[~past].min(initial=math.inf) - instants[past].max(initial=-math.inf)
    return max(pace / max(math.ceil(pace / limit), 1), _LEAST_PACE * min(limit, float(stretch)))


def flanks(at: Callable[[Array], Array], switches: Array, window: Window) -> Iterator[Events]:
    """The slopes on either side of the jumps among `switches`, which no other slope cancels.

    `at` gives the data at times, with axes (signal, time, point).
    """
    margin = 2 * window.margin(max(map(abs, window.span)))
    switches = np.unique(switches)
    gaps = np.diff(switches, prepend=-np.inf, append=np.inf) - margin
    before, after = at(switches - margin), at(switches + margin)
    size = np.fmax(abs(before), abs(after)).max(axis=2, keepdims=True)
    # Across a mere kink, the data change by no more than they do over the next few margins.
    sloping = abs(at(switches + 8 * margin) - after) + abs(at(switches - 8 * margin) - before)
    size = np.where(abs(after - before) > MISFIT * size + sloping, size, np.inf)
    jumps = np.isfinite(size).any(axis=(0, 2))
    for way, room, beside in ((-1, gaps[:-1], before), (1, gaps[1:], after)):
        chosen = np.flatnonzero(jumps & (room > margin))
        reach = np.minimum(room, 4 * WAKE * window.longest)
        while len(chosen):
            outer = switches[chosen] + way * reach[chosen]
            inner = outer - way * reach[chosen] / 2
            values, allowed = at(outer), _CHANGE * size[:, chosen]
            parts = _largest(values - at(inner), allowed)
            steep = parts > 1
            step = reach[chosen][steep] / (2 * parts[steep])
            begin, end = np.sort([inner[steep], outer[steep]], axis=0)
            yield Events(begin, end, step, step)
            going = (_largest(values - beside[:, chosen], allowed) > 1) & (
                reach[chosen] > 4 * margin
            )
            chosen, reach = chosen[going], reach / 2


def _largest(change: Array, allowed: Array) -> Array:
    """By time, the largest change in any signal and point, as a multiple of what is allowed."""
    with np.errstate(invalid="ignore"):
        # A change by more than the size is a peak's, which has events of its own.
        return np.asarray(
            np.nan_to_num(abs(change) / allowed).max(axis=(0, 2)).clip(0, 1 / _CHANGE)
        )
