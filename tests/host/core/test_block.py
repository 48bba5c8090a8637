from quietbore.core.block import NO_VALUE
from quietbore_firmware import oximeter


def test_no_value_is_the_firmwares():
    assert NO_VALUE == oximeter.NO_VALUE
