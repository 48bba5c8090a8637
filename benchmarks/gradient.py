"""Print the error that offline gradient removal leaves, as a Markdown table."""

from scipy import signal

from quietbore.artifacts.gradient.offline import GradientRemover
from quietbore.config.gradient import GradientSettings
from quietbore.core.block import Block
from quietbore.core.layout import Layout
from quietbore.dsp.decimate import Decimator
from quietbore_sim.scan import Run, simulate_scan

RATE, OUTPUT_RATE, SECONDS = 2000, 500, 100
RUN = Run(start=2, volumes=48, tr=2, slices=30, gap=0.01)
SCANS = {
    "steady": {},
    "clock 40 ppm off": {"clock_ppm": 40},
    "two head movements": {"movements": [31.3, 70.9]},
    "with pulse artifact": {"pulse": True},
}


def error(scan, triggers, settings):
    """Microvolts rms from 1 to 100 Hz on the EEG channels, against the scan with no gradients."""
    layout = Layout(RATE, tuple(scan.names), tuple(range(19)), 19)
    recorded = Block.of(0, scan.samples)
    remover = GradientRemover(layout, settings, OUTPUT_RATE)
    remover.prepare([recorded], triggers)
    answer = Decimator(RATE, OUTPUT_RATE).process(Block.of(0, scan.clean + scan.pulse), final=True)
    left = remover.process(recorded, final=True).samples - answer.samples
    band = signal.butter(4, [1, 100], "band", fs=OUTPUT_RATE, output="sos")
    return signal.sosfiltfilt(band, left[:, :19], 0).std()


if __name__ == "__main__":
    print("| scan | `window = 32` | default | default, no markers |\n| --- | --- | --- | --- |")
    for name, options in SCANS.items():
        scan = simulate_scan(seconds=SECONDS, rate=RATE, runs=[RUN], **{"pulse": False} | options)
        errors = (
            error(scan, scan.triggers, GradientSettings(window=32)),
            error(scan, scan.triggers, GradientSettings()),
            error(scan, [], GradientSettings()),
        )
        print(f"| {name} | {' | '.join(f'{microvolts:.2f}' for microvolts in errors)} |")
