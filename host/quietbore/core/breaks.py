"""What a break in time is called, by each program that marks one."""

from __future__ import annotations

import re

MAX_FILLED_SECONDS = 1.0  # a live source fills a gap up to this; after more, the stages start again

MNE_BOUNDARY = ("BAD boundary", "EDGE boundary")  # no epoch spans the first, no filter the second
EEGLAB_BOUNDARY = "boundary"
NEW_SEGMENT = "New Segment"  # BrainVision's, which EEGLAB imports as a boundary


def _called(names: str) -> re.Pattern[str]:
    # In a BrainVision file a name becomes a marker's type, or else the text of a Comment.
    return re.compile(rf"(?:Comment/)?({names})(?:/.*)?", re.IGNORECASE)


# These lie between two samples. -99 is EEGLAB's boundary where events are numbers. A DC correction
# loses no time, but moves every offset.
BOUNDARY = _called(r"(?:bad[ _]|edge[ _])?boundary|edge|new segment|dc correction|-99(?:\.0)?")
# These lie over samples that stand in for ones that were not recorded.
SKIPPED, MISSING = _called("bad_acq_skip"), _called("bad_missing")


def marks_break(text: str) -> bool:
    """Whether an annotation tells of a break or a gap."""
    return any(name.fullmatch(text) for name in (BOUNDARY, SKIPPED, MISSING))
