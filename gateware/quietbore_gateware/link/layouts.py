"""The structures of `quietbore.protocol`, as the gateware sees them."""

from amaranth import signed
from amaranth.lib import data

from quietbore.protocol import frames, messages

# A frame's header after the sync bytes.
Header = data.StructLayout({"version": 8, "kind": 8, "length": 16, "index": frames.INDEX_BITS})
ControlBody = data.StructLayout({"code": 8, "tag": 8, "result": 8, "zero": 8, "value": 32})
Command = data.StructLayout({"header": Header, "body": ControlBody})
# Any frame for the host that carries no samples.
ControlFrame = data.StructLayout({"kind": 8, "index": frames.INDEX_BITS, "body": ControlBody})
Message = data.StructLayout(
    {"kind": 8, "index": messages.INDEX_BITS, "value": signed(24), "detail": 8}
)
