"""The netlist against the gateware's and the firmware's pins, and the patient barrier."""

import re
from collections import defaultdict

import pytest

from quietbore.config.rack import RackSettings
from quietbore_boards.bundle import PACKAGE
from quietbore_boards.circuit import catalogue, values
from quietbore_boards.circuit.hub import PICO_PINS, ULX3S_PINS
from quietbore_boards.pins import WIRES

# Which input each output follows, by pin number, from the data sheets.
FOLLOWS = {
    catalogue.ISOLATOR: {2: 15, 3: 14, 4: 13, 5: 12, 6: 11, 10: 7},
    catalogue.LINE_DRIVER: {2 + n: 18 - n for n in range(8)},
    catalogue.SCHMITT: {2: 4},
}


def of_kind(rack, kind):
    return [part for part in rack.components() if part.kind is kind]


def reached(start, steps):
    onward = defaultdict(set)
    for source, target in steps:
        onward[source].add(target)
    found, new = set(), set(start)
    while new:
        found |= new
        new = {target for source in new for target in onward[source]} - found
    return found


def driven_by(rack, net):
    """The nets that a logic signal reaches, through buffers, isolators and damping resistors."""
    steps = []
    for part in rack.components():
        damps = part.kind.prefix == "R" and part.kind.value < 50
        for source, target in ({1: 2} if damps else FOLLOWS.get(part.kind, {})).items():
            steps.append((part.nets.get(source), part.nets.get(target)))
    return reached([net], steps)


def at_fpga(rack, wire, bit=0):
    [net] = [net for net, pin in ULX3S_PINS.items() if pin == WIRES[wire].pins[bit]]
    assert net in rack.boards["hub"].components["J1"].nets.values()
    return rack.net("hub", net)


@pytest.mark.parametrize(
    ("wire", "pin"),
    [("adc_clock", 37), ("adc_reset_n", 36), ("adc_cs_n", 39), ("adc_sclk", 40), ("adc_din", 34)],
)
def test_each_output_of_the_fpga_reaches_its_pin_of_every_adc_and_no_other(largest, wire, pin):
    nets, adcs = driven_by(largest, at_fpga(largest, wire)), of_kind(largest, catalogue.ADC)
    assert WIRES[wire].direction == "o"
    assert [[n for n, net in adc.nets.items() if net in nets] for adc in adcs] == [[pin]] * 32


def test_chips_are_chained_in_the_order_of_their_channels(largest):
    adcs = of_kind(largest, catalogue.ADC)
    for chip, adc in enumerate(adcs):
        lane, place = divmod(chip, 4)
        if place:
            assert adc.nets[43] == adcs[chip - 1].nets[41]
        else:
            assert at_fpga(largest, "adc_dout", lane) in driven_by(largest, adc.nets[43])
    ready = at_fpga(largest, "adc_drdy_n")
    assert [ready in driven_by(largest, adc.nets[47]) for adc in adcs[:5]] == [True] + [False] * 4


def test_the_tie_offs_suit_the_gatewares_settings(rack):
    """It starts by command, on the FPGA's clock, with the internal reference."""
    parts = rack.boards["module0"].components.values()
    [adc] = [part for part in parts if part.kind is catalogue.ADC]

    def across(prefix, pin, rail):
        ends = {adc.nets[pin], rail}
        return sum(p.kind.value for p in parts if (p.ref[0], {*p.nets.values()}) == (prefix, ends))

    for pin in 38, 52, 41, 42, 44, 45, 46:  # START, CLKSEL, DAISY_IN and the GPIOs
        assert across("R", pin, "ISO_GND") >= 10e3
    assert across("R", 35, "DVDD") >= 10e3  # PWDN
    assert (adc.nets[31], adc.nets[25]) == ("ISO_GND", "AVSS")  # RESV1 and VREFN
    for pin, farads in {24: 10e-6, 28: 100e-6, 30: 1e-6, 55: 1.09e-6, 26: 1e-6}.items():
        assert across("C", pin, "AVSS") >= farads


def test_the_hub_joins_the_pico_and_the_clock_to_the_pins_that_the_code_uses(rack):
    pins = re.findall(r"^(\w+)_PIN = (\d+)", (PACKAGE / "board.py").read_text(), re.MULTILINE)
    nets = {pin: rack.net("hub", net) for net, pin in PICO_PINS.items()}
    pico = {name: nets.get(f"GP{number}") for name, number in pins}
    assert pico["LINK_TX"] == at_fpga(rack, "mcu_rx")
    assert pico["LINK_RX"] == at_fpga(rack, "mcu_tx")
    assert pico["TRIGGER_STRETCHED"] == at_fpga(rack, "trigger")
    assert pico["TRIGGER_TTL"] == of_kind(rack, catalogue.SCHMITT)[0].net("Y")
    assert pico["TRIGGER_OPTICAL"] == of_kind(rack, catalogue.FIBRE_RECEIVER)[0].net("DATA")
    [comparator] = of_kind(rack, catalogue.COMPARATOR)
    assert at_fpga(rack, "reference") in driven_by(rack, comparator.net("OUT"))


def test_only_isolators_and_converters_cross_the_barrier(rack):
    first_side = {catalogue.ISOLATOR: set(range(1, 9)), catalogue.CONVERTER: {1, 23, 24}}
    steps, connectors = [], []
    for part in rack.components():
        if part.kind.prefix == "J":
            connectors.append(part)
        side = first_side.get(part.kind, set())
        for pins in side, set(part.nets) - side:
            nets = [part.nets[pin] for pin in pins if pin in part.nets]
            steps += [(a, b) for a in nets[:1] for b in nets] + [(b, nets[0]) for b in nets]
    earthed = reached([rack.net("hub", "GND")], steps)
    patient = reached([rack.net("reference", "E_GND")], steps)
    assert not earthed & patient
    assert earthed | patient == {net for step in steps for net in step}
    sockets = [
        {c.kind.number for c in connectors if c.nets[1] in side} for side in (earthed, patient)
    ]
    assert not sockets[0] & sockets[1], "a cable would fit on both sides"


def test_every_lead_has_two_resistors_before_any_chip_or_rail(rack):
    for name in "module0", "reference":
        board = rack.boards[name].components
        for net in board["J1"].nets.values():
            passed = [board["J1"]]
            for place in range(2):
                others = [p for p in board.values() if net in p.nets.values() and p not in passed]
                [resistor] = [p for p in others if not (place and p.kind.prefix == "C")]
                passed.append(resistor)
                net = resistor.nets[2]
            assert sum(part.kind.value for part in passed) == values.SERIES_OHMS


def test_doctor_takes_the_circuits_resistance_off_an_impedance():
    assert 1e3 * RackSettings().series_kilohms == values.SERIES_OHMS
