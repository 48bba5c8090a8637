# amaranth: UnusedElaboratable=no
"""Each component's docstring lists exactly its ports, with their directions, and its parameters."""

import inspect
import re

from amaranth import Fragment
from amaranth.lib import wiring

from quietbore_gateware.top import Size, Top


def section(component, title):
    """The names in a section of the docstring, each with the first word of its type."""
    text = inspect.getdoc(component).partition(f"{title}\n{'-' * len(title)}\n")[2]
    entries = re.findall(r"^(\w[\w, ]*) : (\w+)", text.partition("\n\n")[0], re.MULTILINE)
    return {name: kind for names, kind in entries for name in names.split(", ")}


def test_members_and_parameters_are_listed(monkeypatch):
    built, initialise = {}, wiring.Component.__init__

    def record(self, *arguments, **options):
        initialise(self, *arguments, **options)
        if type(self).__module__.startswith("quietbore_gateware"):
            built[type(self)] = self.signature

    monkeypatch.setattr(wiring.Component, "__init__", record)
    Fragment.get(Top(Size(lanes=1, chips_per_lane=1, buffer_bytes=1024)), None)

    assert len(built) > 30
    for component, signature in built.items():
        flows = {name: member.flow.name for name, member in signature.members.items()}
        assert section(component, "Members") == flows, component
        parameters = (
            inspect.signature(component).parameters if "__init__" in vars(component) else []
        )
        assert list(section(component, "Parameters")) == list(parameters), component
