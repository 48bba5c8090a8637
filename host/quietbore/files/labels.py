"""What each event is called as a marker."""

from quietbore.stages.block import Event, Kind

MARKED = {
    Kind.TRIGGER: "Scanner",
    Kind.STIMULUS: "Stimulus",
    Kind.RESPONSE: "Response",
    Kind.SETTING: "Setting",
}
TRIGGER_MARKER = "Scanner/Trigger"


def label(event: Event) -> tuple[str, str]:
    """An event's BrainVision type and description."""
    kind = MARKED[event.kind]
    if event.kind is Kind.TRIGGER:
        return kind, "Trigger"
    return kind, event.text or f"{kind[0]}{event.value:3}"
