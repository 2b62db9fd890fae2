"""Notices when a descent is running along kinks, where measured curvature and exact line searches do harm."""

from dataclasses import dataclass

# After a line search the slope of a smooth function is below this share of what it was.
_LEVEL = 0.6
# A step that fits a parabola to this share has left the kinks behind.
_PARABOLIC = 0.02
# So many signs overturn the verdict. A step that ends level takes half a sign of kinks back.
_SIGNS = 3


@dataclass
class KinkWatch:
    kinked: bool = False
    signs: float = 0.0  # that the verdict should be the other one

    def see(self, gain: float, slope_before: float, slope_after: float) -> None:
        """Judge a straight step, by its gain and by the slopes along it at both of its ends."""
        if self.kinked:
            parabolic = abs(gain + (slope_before + slope_after) / 2) < _PARABOLIC * abs(slope_after - slope_before)
            self.signs = self.signs + 1 if parabolic else 0.0
        else:
            self.signs = self.signs + 1 if abs(slope_after) > _LEVEL * abs(slope_before) else max(self.signs - 0.5, 0)
        if self.signs >= _SIGNS:
            self.kinked, self.signs = not self.kinked, 0.0
