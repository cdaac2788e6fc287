"""What a solution says of the risk for which its buffers were chosen."""

from typing import NamedTuple


class RiskBudget(NamedTuple):
    """The probability that accumulating errors make some gap negative.

    Attributes:
        asked: The most that it may be.
        reached: Its estimate for this solution, which is at least three standard errors lower.
        standard_error: Of that estimate.
        theta: Each train's, in √s.
        deviation: Of each journey's time in seconds, if that was given in place of `theta`.
    """

    asked: float
    reached: float
    standard_error: float
    theta: tuple[float, ...]
    deviation: float | None
