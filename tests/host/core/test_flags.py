from quietbore.core.flags import SampleFlag
from quietbore.protocol import Flag


def test_the_low_byte_is_the_racks_flag_byte():
    assert {flag: Flag(flag.value) for flag in SampleFlag if flag < 256} == {
        SampleFlag.GRADIENT_REMOVED: Flag.CORRECTED,
        SampleFlag.GRADIENT_LEFT: Flag.LEARNING,
        SampleFlag.CLIPPED: Flag.CLIPPED,
        SampleFlag.VOLUME_START: Flag.SWEEP,
        SampleFlag.TRIGGER_MISSED: Flag.COASTING,
        SampleFlag.SCAN_STOPPED: Flag.STOPPED,
        SampleFlag.TRIGGER_IGNORED: Flag.REJECTED,
        SampleFlag.MISSING: Flag.MISSING,
    }
