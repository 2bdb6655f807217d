"""What is lost between the units and the PCC: a fixed part, and one by the square of the power."""

from dataclasses import dataclass

from logical_nodes.request import clip

MOST_SLOPE = 0.05  # of the rating, lost at the rating
# Near zero a reversed meter passes for loss, and export that was credited with it would grow.
CREDIT_SHARE, CREDIT_SLOPE = 0.003, 0.25  # of the rating and of the limit: the most credit
TELLING_SHARE = 0.15  # of the rating's square: two powers closer than this say little of the slope


@dataclass(slots=True)
class Losses:
    """A line through the latest measurements, of loss against squared power."""

    rating_w: float
    loss_w: float = 0.0
    square: float = 0.0  # of the power at which that was lost, per unit
    slope_w: float = 0.0
    doubt_w: float = 0.0  # how far the meters' noise may have put it out
    proven: bool = False  # three sound meters stand behind it
    remembers = ("loss_w", "square", "slope_w", "doubt_w")

    def at(self, pcc_w: float) -> float:
        """The best guess at this power."""
        if not self.slope_w:
            return self.loss_w
        return self.loss_w + self.slope_w * (self._square(pcc_w) - self.square)

    def credit_w(self, limit_w: float) -> float:
        """The least that will be lost at a limit, which the units may give on top of it."""
        loss_w = self.loss_w
        if loss_w > 0:
            scale = (self._square(limit_w) + 0.01) / (self.square + 0.01) if self.proven else 0.0
            loss_w *= scale if scale < 1 else 1.0
            loss_w = min(loss_w, CREDIT_SHARE * self.rating_w + CREDIT_SLOPE * abs(limit_w))
        return loss_w - self.doubt_w

    def start(self, loss_w: float, pcc_w: float) -> None:
        """Take one measurement for the truth."""
        self.loss_w, self.square = loss_w, self._square(pcc_w)

    def learn(self, error_w: float, pcc_w: float, gain: float) -> None:
        """Move toward a measurement that is `error_w` above the line."""
        away = self._square(pcc_w) - self.square
        self.loss_w += gain * (error_w + self.slope_w * away)
        self.square += gain * away
        slope_w = self.slope_w + 2 * gain * error_w * away / (away * away + TELLING_SHARE**2)
        self.slope_w = clip(slope_w, 0.0, MOST_SLOPE * self.rating_w)

    def _square(self, pcc_w: float) -> float:
        share = pcc_w / self.rating_w
        return share * share if -1 < share < 1 else 1.0
