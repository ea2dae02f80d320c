"""The sample rate that a rounded time step stands for."""


def rate_from_step(step_s: float, tolerance: float = 2e-6) -> float:
    """1 / step, or a likelier rate within the step's rounding: a whole number, best of the factors 2 and 5 alone."""
    rate_hz = 1 / step_s
    if not 0 < rate_hz < 1e12:
        return rate_hz
    nearest = min(
        (2**twos * 5**fives for twos in range(24) for fives in range(9)), key=lambda each: abs(each - rate_hz)
    )
    candidates = ((round(rate_hz), 1e-12), (nearest, min(tolerance, 0.002)), (round(rate_hz), min(tolerance, 1e-5)))
    return next((float(each) for each, within in candidates if abs(each - rate_hz) <= within * rate_hz), rate_hz)
