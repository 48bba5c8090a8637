import pytest

from quietbore.core.layout import Layout, Role, find_layout
from quietbore.util.errors import QuietboreError


@pytest.mark.parametrize(
    ("role", "names"),
    [
        (Role.EEG, ["Cz", "C1", "EEG Fp1-Ref", "REF", "FCW1"]),
        (Role.ECG, ["ECG", "ekg2"]),
        (Role.EOG, ["VEOG", "EOG left"]),
        (Role.EMG, ["EMG1"]),
        (Role.LOOP, ["CWL1", "cw 2", "Loop_3", "EEG CWL4", "RefLayer12"]),
    ],
)
def test_roles_come_from_names(role, names):
    assert find_layout(500, names).roles == (role,) * len(names)


@pytest.mark.parametrize(
    ("name", "kind", "given", "role"),
    [
        ("X", "misc", None, Role.OTHER),
        ("CWL1", "misc", None, Role.LOOP),
        ("ECG", "eog", None, Role.EOG),
        ("ECG", "eog", Role.EEG, Role.EEG),
        ("Cz", "eeg", Role.LOOP, Role.LOOP),
    ],
)
def test_a_given_role_overrides_the_type_which_overrides_the_name(name, kind, given, role):
    assert find_layout(500, [name], given and {name: given}, [kind]).roles == (role,)


def test_the_ecg_lead_is_chosen_in_the_same_order():
    names, types = ["ECG1", "ECG2", "heart", "chest"], ["eeg", "eeg", "ecg", "eeg"]
    assert find_layout(500, names).ecg == 0
    assert find_layout(500, names, types=types).ecg == 2
    assert find_layout(500, names, {"chest": Role.ECG}, types).ecg == 3
    assert find_layout(500, ["Cz"]).ecg is None


def test_a_bad_channel_keeps_its_role_and_is_not_used():
    layout = find_layout(500, ["Cz", "CWL1", "Pz", "Oz"], bad=[2])
    assert layout.eeg == (0, 3)
    assert (layout.columns(Role.EEG), layout.columns(Role.LOOP)) == ((0, 2, 3), (1,))


def test_a_role_for_an_unknown_channel_is_refused():
    with pytest.raises(QuietboreError, match=r"no loop channel 'wire_1'.*'wire1'"):
        find_layout(500, ["Cz", "wire1"], {"wire_1": Role.LOOP})


def test_roles_that_are_left_out_follow_from_the_columns():
    assert Layout(500, ("a", "b", "c"), (2,), 0).roles == (Role.ECG, Role.OTHER, Role.EEG)
