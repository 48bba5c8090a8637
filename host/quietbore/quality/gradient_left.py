"""What to tell the user when gradient artifact was marked rather than removed."""

from collections.abc import Sequence

from quietbore.core.diagnostics import BadSpan

MIN_VOLUMES = 3  # that gradient removal needs


def gradient_warnings(spans: Sequence[BadSpan], cleaned_seconds: float, triggers: int) -> list[str]:
    """Nothing, if more was cleaned than the `spans` that are marked BAD_gradient.

    A file's markers become `triggers` only if the signal repeats with them, so a count of 0 does
    not show that the scanner sent none.
    """
    seconds = sum(span.duration for span in spans)
    marked = f"{seconds:.1f} s, starting at {spans[0].onset:.1f} s"
    if cleaned_seconds >= seconds:
        return []
    if cleaned_seconds:
        return [
            f"More is marked BAD_gradient ({marked}) than could be cleaned ({cleaned_seconds:.1f} "
            "s): it does not repeat for long enough. Leave it out; if this was live, cleaning the "
            "raw file offline may save some."
        ]
    if triggers >= MIN_VOLUMES:
        return [
            f"The scan has {triggers} triggers, but no three volumes that are alike, so it was "
            f"not cleaned and is marked BAD_gradient ({marked}). Leave it out; if you gave "
            "[gradient] settings, try without them."
        ]
    return [
        f"What looks like gradient artifact is marked BAD_gradient ({marked}), and none was "
        "removed: it does not repeat three times. Look at it: it may be a localiser, a diffusion "
        "scan or strong muscle."
    ]
