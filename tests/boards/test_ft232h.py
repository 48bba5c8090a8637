"""`quietbore ft232h` through the real pyftdi and PyUSB, on a simulated libusb."""

import errno
from array import array
from types import SimpleNamespace

import pytest
import usb.backend
import usb.core
from pyftdi.eeprom import FtdiEeprom
from pyftdi.ftdi import Ftdi
from usb.backend import libusb0, libusb1, openusb

READ_EEPROM, WRITE_EEPROM = 0x90, 0x91


class Descriptor(SimpleNamespace):
    def __getattr__(self, name):
        return 0


class Chip:
    """An FTDI chip, whose EEPROM has `size` bytes that repeat through its addresses."""

    def __init__(self, size=256, product=0x6014):
        self.eeprom, self.product = bytearray(b"\xff" * size), product
        self.writes, self.unplugged_after, self.allowed = 0, None, True

    def transfer(self, request, value, index, data):
        at = 2 * index % (len(self.eeprom) or 1)
        if self.writes == self.unplugged_after:
            raise usb.core.USBError("No such device", errno=errno.ENODEV)
        if request == READ_EEPROM:
            data[:] = array("B", self.eeprom[at : at + 2] or b"\xff\xff")
        elif request == WRITE_EEPROM:
            self.writes += 1
            if self.eeprom:
                self.eeprom[at : at + 2] = value.to_bytes(2, "little")
        return len(data)


class Bus(usb.backend.IBackend):
    def __init__(self):
        self.chips = [Chip(), Chip(product=0x6015)]  # the second is the ULX3S's

    def enumerate_devices(self):
        return self.chips

    def get_device_descriptor(self, chip):
        ids = {"idVendor": 0x0403, "idProduct": chip.product, "bcdDevice": 0x0900}
        return Descriptor(**ids, bNumConfigurations=1)

    def get_configuration_descriptor(self, chip, index):
        return Descriptor(bNumInterfaces=1, bConfigurationValue=1)

    def get_interface_descriptor(self, chip, interface, alternative, configuration):
        if interface or alternative:
            raise IndexError
        return Descriptor(bNumEndpoints=2)

    def get_endpoint_descriptor(self, chip, index, *place):
        return Descriptor(bEndpointAddress=(0x81, 0x02)[index], wMaxPacketSize=512)

    def open_device(self, chip):
        if not chip.allowed:
            raise usb.core.USBError("Access denied", errno=errno.EACCES)
        return chip

    def get_configuration(self, chip):
        return 1

    def ctrl_transfer(self, chip, kind, request, value, index, data, timeout):
        return chip.transfer(request, value, index, data)

    def ignore(self, *arguments):
        pass

    close_device = set_configuration = claim_interface = release_interface = ignore


@pytest.fixture(autouse=True)
def bus(monkeypatch, tmp_path):
    bus = Bus()
    for backend in libusb1, openusb, libusb0:
        monkeypatch.setattr(backend, "get_backend", lambda: bus if bus.chips is not None else None)
    monkeypatch.chdir(tmp_path)
    return bus


def pyftdi_eeprom():
    """pyftdi's own encoder and decoder, which the command does not use."""
    ftdi, eeprom = Ftdi(), FtdiEeprom()
    ftdi.open_from_device(usb.core.find(idProduct=0x6014))
    eeprom.connect(ftdi)
    return eeprom


@pytest.fixture
def programmed(bus):
    """A module that its maker has set up as a UART."""
    chip = bus.chips[0]
    chip.eeprom[:] = bytes(range(256))
    chip.eeprom[:32] = bytes(32)
    eeprom = pyftdi_eeprom()
    eeprom.initialize()
    eeprom.set_serial_number("MAKER1")
    eeprom.set_property("cbus_func_8", "TXLED")
    eeprom.commit(dry_run=False)
    chip.writes = 0
    return chip


def assert_fifo(eeprom):
    assert eeprom._valid  # its checksum
    assert (eeprom.channel_a_type, eeprom.channel_a_driver) == (1, "VCP")  # libftdi's 1 is FIFO
    assert (eeprom.vendor_id, eeprom.product_id) == (0x0403, 0x6014)


@pytest.mark.parametrize("content", [b"\xff" * 256, bytes(range(256))])
def test_a_blank_or_damaged_eeprom_gets_a_whole_image(quietbore, bus, tmp_path, content):
    bus.chips[0].eeprom[:] = content
    assert quietbore("ft232h", "--backup", "old.bin")[0] == 0
    assert (tmp_path / "old.bin").read_bytes() == content and not bus.chips[1].writes
    assert_fifo(eeprom := pyftdi_eeprom())
    assert (eeprom.manufacturer, eeprom.product) == ("FTDI", "Quietbore link")
    assert eeprom.has_serial and len(eeprom.serial) == 8
    assert (eeprom.power_max, eeprom.self_powered, eeprom.powersave) == (100, False, False)
    assert {getattr(eeprom, f"cbus_func_{pin}") for pin in range(10)} == {"TRISTATE"}


def test_a_makers_settings_stay_and_can_be_put_back(quietbore, programmed):
    old = bytes(programmed.eeprom)
    assert quietbore("ft232h", "--backup", "old.bin")[0] == 0
    assert_fifo(eeprom := pyftdi_eeprom())
    assert eeprom.serial == "MAKER1" and programmed.eeprom[1:-2] == old[1:-2]
    writes = programmed.writes
    status, text = quietbore("ft232h", "--backup", "old.bin")
    assert status == 0 and "already" in text and programmed.writes == writes
    assert quietbore("ft232h", "--backup", "fifo.bin", "--restore", "old.bin")[0] == 0
    assert programmed.eeprom == old


@pytest.mark.parametrize(
    ("chips", "message"),
    [([], "no FT232H"), ([Chip(), Chip()], "2 FT232Hs"), (None, "libusb is not installed")],
)
def test_the_device_is_never_guessed(quietbore, bus, chips, message):
    bus.chips = chips
    status, text = quietbore("ft232h", "--backup", "old.bin")
    assert status == 1 and message in text and not any(chip.writes for chip in chips or [])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--backup mine.bin", "mine.bin exists"),
        ("--backup nowhere/old.bin", "no folder"),
        ("--backup old.bin --restore mine.bin", "not the contents"),
        ("--backup old.bin --restore absent.bin", "absent.bin"),
    ],
)
def test_nothing_is_written_without_good_files(quietbore, programmed, tmp_path, options, message):
    (tmp_path / "mine.bin").write_bytes(bytes(256))
    status, text = quietbore("ft232h", *options.split())
    assert status == 1 and message in text and not programmed.writes
    assert (tmp_path / "mine.bin").read_bytes() == bytes(256)


@pytest.mark.parametrize("size", [0, 128])
def test_a_missing_or_small_eeprom_is_reported_and_left_as_it_was(quietbore, bus, size):
    chip = bus.chips[0] = Chip(size)
    status, text = quietbore("ft232h", "--backup", "old.bin")
    assert status == 1 and "93C56" in text and chip.eeprom == b"\xff" * size


def test_without_permission(quietbore, bus):
    bus.chips[0].allowed = False
    status, text = quietbore("ft232h", "--backup", "old.bin")
    assert status == 1 and "Access denied" in text and "udev-rules" in text


def test_unplugged_while_writing(quietbore, programmed, tmp_path):
    old, programmed.unplugged_after = bytes(programmed.eeprom), 10
    status, text = quietbore("ft232h", "--backup", "old.bin")
    assert status == 1 and "cut short" in text and (tmp_path / "old.bin").read_bytes() == old
    programmed.unplugged_after = None
    assert quietbore("ft232h", "--backup", "half.bin", "--restore", "old.bin")[0] == 0
    assert programmed.eeprom == old
