"""The networks' widths, which a stored one is checked against without loading TensorFlow."""

_BESIDES_STATES = {"default": 2, "paper": 1}  # the step, and by default the day
_HIDDEN = (40, 40)


def widths(preset: str, flows: int) -> tuple[int, ...]:
    """Of the inputs and of each layer."""
    return (flows + _BESIDES_STATES[preset], *_HIDDEN, flows)
