"""Reading a live stream's `BAD_` markers."""

from quietbore.core.events import END, Marker


class BadReasons:
    """`in_force` holds the kinds, such as "BAD_pulse", that have started and not yet ended."""

    def __init__(self) -> None:
        self.in_force: set[str] = set()

    def update(self, marker: Marker) -> None:
        """Take the stream's next marker, of any kind."""
        if marker.description == END:
            self.in_force.discard(marker.kind)
        elif marker.kind.startswith("BAD_"):
            self.in_force.add(marker.kind)
