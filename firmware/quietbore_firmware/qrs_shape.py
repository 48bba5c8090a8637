"""The waveform around a beat, and Allen's correlation check (NeuroImage 1998, 8:229)."""

from array import array

from quietbore_firmware.rings import Ring

_FULL_SCALE = 255  # with at most 64 points, keeps 256 times a sum of products under 2^30
_MIN_CORRELATION = 218  # 0.85, in 256ths: above Allen's 0.65, which band-limited noise reaches
_LEARNING_SHIFT = 2  # each beat has a quarter's weight: more follows change sooner, and noise too


class Shape:
    """A waveform whose size does not matter."""

    def __init__(self, length: int) -> None:
        self.points = array("h", [0] * length)

    def take(self, ring: Ring, age: int, stride: int) -> None:
        """Take every `stride`th value of the ring, going back from `age`."""
        points = self.points
        largest = 1
        for at in range(len(points)):
            largest = max(largest, abs(ring.ago(age + at * stride)))
        for at in range(len(points)):
            points[at] = ring.ago(age + at * stride) * _FULL_SCALE // largest

    def copy(self, other: "Shape") -> None:
        for at in range(len(self.points)):
            self.points[at] = other.points[at]

    def learn(self, other: "Shape") -> None:
        """Move a running mean towards `other`."""
        for at in range(len(self.points)):
            self.points[at] += (other.points[at] - self.points[at]) >> _LEARNING_SHIFT

    def resembles(self, other: "Shape") -> bool:
        product = our_energy = its_energy = 1
        for at in range(len(self.points)):
            ours, its = self.points[at], other.points[at]
            product += ours * its
            our_energy += ours * ours
            its_energy += its * its
        squared = (256 * product // our_energy) * (256 * product // its_energy)
        return product > 1 and squared >= _MIN_CORRELATION * _MIN_CORRELATION
