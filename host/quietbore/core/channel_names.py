"""What a channel's name says of its signal."""

import re

_FLAGS = re.IGNORECASE

ECG = re.compile("e[ck]g", _FLAGS)
EOG = re.compile("eog", _FLAGS)
EMG = re.compile("emg", _FLAGS)
LOOP = re.compile(r"^(eeg |misc )?(cwl?|loop|ref[ _-]?layer)[ _-]?\d+$", _FLAGS)
# A place in the 10-5 system, an ear or a mastoid, perhaps with its reference: "EEG Fp1-A1".
ELECTRODE = re.compile(
    r"^(eeg )?((Fp|AF[pF]?|F?F[CT]?|FCC|FTT|C|T|C?CP|T?TP|[CT]PP|P|P?PO|POO|O|OI|I|N)(z|\d\d?h?)"
    r"|[AM][12])\.*([-:].*)?$",
    _FLAGS,
)
SENSOR = re.compile(
    r"resp(?!onse)|breath|pleth|ppg|s[pa]o2|pulse.?rate|gsr|photo|pupil|audio"
    r"|(?<![a-z])(eda|temp(erature)?|acc(el[a-z]*|[xyz])?|gyro[xyz]?|co2|force|grip)(?![a-z])",
    _FLAGS,
)
TRIGGER_LINE = re.compile(
    r"^(stim? ?|trig )?"
    r"(sti|stim(ulus)?|trg|trig(gers?)?|status|ttl|din|digi(tal)?|markers?|events?)"
    r"([ _-]?(\d+|in|line|chan(nel)?))?$",
    _FLAGS,
)
# `quietbore record` writes these after the inputs that a setup names.
OXIMETER = ("Pleth", "SpO2", "PulseRate")


def names_a_voltage(name: str) -> bool:
    return any(pattern.search(name) for pattern in (ELECTRODE, ECG, EOG, EMG, LOOP))
