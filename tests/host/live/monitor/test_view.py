import json
import re
from importlib import resources

from quietbore.config.changes import Change
from quietbore.config.declaration import all_settings
from quietbore.config.pulse import PulseSettings
from quietbore.config.setup import Setup
from quietbore.core.layout import find_layout
from quietbore.live.monitor.view import View


def test_the_page_offers_every_pulse_method_that_runs_live():
    script = resources.files("quietbore.viewer").joinpath("page/operator.js").read_text("utf-8")
    offered = json.loads(re.search(r'"pulse.method": (\[.*\])', script)[1])
    (method,) = (each for each in all_settings(Setup) if each.key == "pulse.method")
    assert set(offered) == set(method.choices) - {"obs"}


def test_keep_eeg_is_offered_and_may_be_changed():
    view = View(find_layout(500, ["Cz", "ECG"]), Setup())
    assert view.state(0)["settings"]["pulse.keep_eeg"] == PulseSettings().keep_eeg
    view.check(Change("pulse.keep_eeg", 0.8))
