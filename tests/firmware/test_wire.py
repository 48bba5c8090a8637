from quietbore.protocol import FULL_SCALE, VERSION, Flag, Register, messages
from quietbore.protocol.frames import Result
from quietbore.protocol.registers import Access
from quietbore_firmware import wire


def test_every_constant_is_the_protocols():
    on_mcu = [register for register in Register if register.on_mcu]
    expected = {
        **messages.MessageKind.__members__,
        **Result.__members__,
        **Flag.__members__,
        **{register.name: register.address for register in on_mcu},
        "VERSION": VERSION,
        "BAUD": messages.BAUD,
        "SYNC": messages.SYNC[0],
        "LENGTH": messages.LENGTH,
        "INDEX_MASK": 2**messages.INDEX_BITS - 1,
        "MAX_VALUE": FULL_SCALE,
        "SETTINGS": {r.address: (r.low, r.high, r.default) for r in on_mcu if r.writable},
        "STATUS_REGISTERS": tuple(r.address for r in on_mcu if r.access is Access.STATUS),
    }
    constants = {name: value for name, value in vars(wire).items() if name.isupper()}
    assert constants == {name: expected[name] for name in constants}
    assert {register.name for register in on_mcu} <= constants.keys()
