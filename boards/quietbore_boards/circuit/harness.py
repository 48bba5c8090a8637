"""Draws the cables of a rack, and lists what each of their conductors carries."""

from collections import Counter

from quietbore_boards.circuit.catalogue import FIBRE_RECEIVER
from quietbore_boards.circuit.hub import PICO_PINS, ULX3S_PINS
from quietbore_boards.circuit.patient_side import CHANNELS
from quietbore_boards.circuit.rack import Cable, Rack
from quietbore_boards.circuit.sheet import FAINT, NET, RAIL, Point, Sheet

WIDTH, HEIGHT, COLUMN, ROW = 3.4, 2.4, 5.4, 5.4
COLORS = {"lane": "black", "digital": NET, "analog": "#1b7f3b", "link": "#8a3ffc"}
# The hub's connectors, with the far end of each, and that end's names for the nets.
OUTSIDE = {
    "J1": ("ULX3S", ULX3S_PINS),
    "J2": ("Pico", PICO_PINS),
    "J3": ("5 V supply", {}),
    "J4": ("scanner's 10 MHz", {}),
    "J5": ("TTL trigger", {}),
}
_HUB_LEFT, _LANE_LEFT, _TOP = 5.0, 11.0, 3.5


def harness(rack: Rack) -> str:
    return _Harness(rack).svg()


class _Harness(Sheet):
    def __init__(self, rack: Rack) -> None:
        super().__init__()
        self._rack = rack
        self.text((0, 0), f"Quietbore: harness for {8 * len(rack.modules)} channels", size=18)
        self._corners: dict[str, Point] = {}
        for row, (lane, modules) in enumerate(rack.lanes.items()):
            for column, name in enumerate([lane, *modules, *["reference"] * (row == 0)]):
                self._board(name, (_LANE_LEFT + column * COLUMN, _TOP + row * ROW))
        bottom = _TOP + ROW * len(rack.lanes) - 1
        self._hub(bottom - _TOP - 2)
        barrier = _LANE_LEFT + 0.8
        self.line((barrier, 1), (barrier, bottom), color=RAIL, dashed=True)
        self.text((barrier - 0.2, 1.2), "earthed", "right", RAIL, 12)
        self.text((barrier + 0.2, 1.2), "patient's side", "left", RAIL, 12)
        for cable in rack.cables:
            self._cable(cable)
        self._tables(bottom + 1)

    def _board(self, name: str, corner: Point) -> None:
        x, y = self._corners[name] = corner
        self.box(x, y, WIDTH, HEIGHT)
        self.text(
            (x + WIDTH / 2 + 0.3 * (name in self._rack.lanes), y + 1.2), name, "center", size=11
        )
        if name not in self._rack.lanes:
            leads = "reference and ground leads"
            if name in self._rack.modules:
                first = len(CHANNELS) * self._rack.modules.index(name)
                leads = f"leads of channels {first} to {first + len(CHANNELS) - 1}"
            self.line((x + WIDTH / 2, y), (x + WIDTH / 2, y - 0.7))
            self.text((x + WIDTH / 2, y + 0.25), "J1", "center", FAINT)
            self.text((x + WIDTH / 2, y - 1), leads, "center")

    def _hub(self, height: float) -> None:
        self.box(_HUB_LEFT, _TOP, WIDTH, height)
        self.text((_HUB_LEFT + WIDTH / 2, _TOP + height / 2), "hub", "center", size=11)
        fibre = next(
            part.ref
            for part in self._rack.boards["hub"].components.values()
            if part.kind is FIBRE_RECEIVER
        )
        ends = {ref: name for ref, (name, _) in OUTSIDE.items()} | {fibre: "trigger fibre"}
        for row, (ref, name) in enumerate(ends.items()):
            y = _TOP + height * (row + 0.5) / len(ends)
            self.line((_HUB_LEFT - 1, y), (_HUB_LEFT, y))
            self.text((_HUB_LEFT - 1.1, y), name, "right", size=10)
            self.text((_HUB_LEFT + 0.1, y), ref, color=FAINT)

    def _cable(self, cable: Cable) -> None:
        color = COLORS[cable.kind]
        corners = [self._corners.get(board) for board, _ in cable.ends]
        placed = [(*at, ref) for at, (_, ref) in zip(corners, cable.ends, strict=True) if at]
        if cable.kind in ("lane", "digital"):
            end, y, _ = placed[-1]
            start = WIDTH + (placed[0][0] if cable.kind == "digital" else _HUB_LEFT)
            self.line((start, y + 0.6), (end, y + 0.6), color=color)
            self.text(((start + end) / 2, y + 0.35), cable.kind, "center", color)
            self.text((start - 0.1, y + 0.6), cable.ends[0][1], "right", FAINT)
            self.text((end + 0.1, y + 0.6), cable.ends[1][1], "left", FAINT)
            return
        if cable.kind == "analog":
            plugs = [(x + WIDTH - 0.7, y + HEIGHT) for x, y, _ in placed]
            taps = [(x, y + 0.7) for x, y in plugs]
        else:  # from the foot of the first lane board, down to the head of each other
            plugs = [(x + 1.6, y + HEIGHT * (n == 0)) for n, (x, y, _) in enumerate(placed)]
            taps = plugs
        self.line(*taps, color=color)
        self.text(
            (taps[0][0] + 0.2, taps[0][1] + (0.3 if taps != plugs else 1.9)),
            cable.kind,
            color=color,
        )
        for plug, tap, (_, top, ref) in zip(plugs, taps, placed, strict=True):
            self.line(plug, tap, color=color)
            self.dot(tap, color)
            self.text(
                (plug[0], plug[1] + (0.25 if plug[1] == top else -0.25)), ref, "center", FAINT
            )

    def _tables(self, top: float) -> None:
        """A column for each kind of cable, with the names that its last board gives the nets."""
        boards, counts = self._rack.boards, Counter(cable.kind for cable in self._rack.cables)
        columns = [
            (f"hub {ref} to {to}", "hub", ref, far) for ref, (to, far) in OUTSIDE.items() if far
        ]
        for kind, count in counts.items():
            cable = next(cable for cable in self._rack.cables if cable.kind == kind)
            columns.append((f"{kind} cable × {count}", *cable.ends[-1], {}))
        columns += [(f"{boards[b].name} J1", b, "J1", {}) for b in ("module0", "reference")]
        for column, (title, board, ref, far) in enumerate(columns):
            x, connector = column * 5.3, boards[board].components[ref]
            self.text((x, top), title, size=11)
            self.line((x, top + 0.35), (x + 4.7, top + 0.35), color=FAINT)
            for pin in connector.kind.pins:
                y, net = top + 0.3 + 0.42 * pin, connector.nets.get(pin, "")
                self.text((x + 0.4, y), str(pin), "right", FAINT)
                self.text((x + 0.7, y), net or "not used", color=NET if net else FAINT)
                if net and far:
                    self.text((x + 2.8, y), far[net])
