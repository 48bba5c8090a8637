"""What a marker's name, and the signal after it, say of whether the scanner sent it."""

import re

NEVER_SCANNER = re.compile(r"sync ?(status|on|off)|new segment|^bad|^edge|^note/", re.IGNORECASE)
CUSTOMARY = re.compile(r"\b(R128|V +1|TREV|TR|volume|scanner)\b", re.IGNORECASE)
# Scanning moves the signal this far within STEP_SECONDS, which neither EEG nor mains hum does.
MIN_STEP_MICROVOLTS, STEP_SECONDS = 100.0, 0.002


def is_called(name: str, wanted: str) -> bool:
    """Whether the marker `name` is the `wanted` one, which may lack its type."""
    return wanted in (name, name.partition("/")[2])
