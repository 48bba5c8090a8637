"""What reaches the virtual rack's microcontroller, and when."""

from quietbore.protocol import Register
from quietbore.protocol.messages import MessageDecoder, MessageKind, widen_index
from quietbore.protocol.registers import Oximeter
from quietbore_sim.rack.mcu import Moment
from quietbore_sim.rack.oximeter import OximeterSignal
from quietbore_sim.signals.waves import Floats


class McuInputs:
    """Time follows the index of the ECG messages, so it stands still while the rack is stopped.

    If `finger` holds a pulse wave, an oximeter is on it, of the kind that the host has set.
    """

    def __init__(self, rate: float) -> None:
        self.finger: Floats | None = None
        self._rate = rate
        self._messages = MessageDecoder()
        self._kind = Oximeter.NONE
        self._oximeter: OximeterSignal | None = None
        self._samples = 0

    def moments(self, from_fpga: bytes) -> list[Moment]:
        moments = []
        for message in self._messages.feed(from_fpga):
            moment = Moment(link=message.encode())
            if message.kind == MessageKind.ECG:
                moment = self._after(widen_index(message.sample, self._samples), moment.link)
            elif message.kind == MessageKind.START:
                self._start()
            elif message[:2] == (MessageKind.WRITE, Register.MCU_OXIMETER.address):
                self._kind = next((kind for kind in Oximeter if kind == message.value), self._kind)
            moments.append(moment)
        return moments

    def _start(self) -> None:
        self._samples, self._oximeter = 0, None
        if self._kind and self.finger is not None:
            self._oximeter = OximeterSignal(self._kind, self.finger, self._rate)

    def _after(self, index: int, link: bytes) -> Moment:
        start, self._samples = self._samples, index + 1
        elapsed = round(1e6 * self._samples / self._rate) - round(1e6 * start / self._rate)
        if self._oximeter is None:
            return Moment(elapsed, link)
        serial = self._oximeter.serial(start, self._samples)
        return Moment(elapsed, link, serial, *self._oximeter.analog(index))
