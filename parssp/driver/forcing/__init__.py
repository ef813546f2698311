"""Keeping a step from leaping over data that depend on time.

Wave speeds at the two ends of a step say nothing of a tide that turns or a flood that passes in
between. `events` finds the switches and peaks of the data ahead, and `control` makes steps land on
the switches and shorten at the peaks. `sampling` then fits the step to the data's smooth course.
"""

from parssp.driver.forcing.control import Forcing, Leg

__all__ = ["Forcing", "Leg"]
