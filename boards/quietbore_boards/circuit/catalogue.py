"""Every kind of part, with its order number and pins. Footprints are names in KiCad's library."""

from dataclasses import dataclass

from quietbore_boards.circuit import values

Pins = dict[int, tuple[str, str]]  # by number: the name, and SKiDL's name for the pin's type


@dataclass(frozen=True, eq=False)
class Kind:
    prefix: str
    label: str
    maker: str
    number: str
    footprint: str
    pins: Pins
    value: float = 0.0  # ohms or farads
    tolerance: float = 0.0
    barrier_farads: float = 0.0  # only for a part that crosses the patient barrier


def _pins(**by_type: str) -> Pins:
    """Each argument lists pins as NAME=NUMBER, or NAME=NUMBER,NUMBER where a name repeats."""
    listed = [(pin.split("="), kind) for kind, text in by_type.items() for pin in text.split()]
    pins = {int(n): (name, kind) for (name, numbers), kind in listed for n in numbers.split(",")}
    return dict(sorted(pins.items()))


def _plain(count: int) -> Pins:
    return {number: (str(number), "PASSIVE") for number in range(1, count + 1)}


def _scaled(value: float) -> str:
    prefixes = {"M": 1e6, "k": 1e3, "": 1.0, "µ": 1e-6, "n": 1e-9, "p": 1e-12}
    return next(f"{value / unit:g} {prefix}" for prefix, unit in prefixes.items() if value >= unit)


_METRIC = {"0603": "0603_1608Metric", "0805": "0805_2012Metric", "1206": "1206_3216Metric"}


def resistor(ohms: float, size: str = "0603") -> Kind:
    digits, _, prefix = _scaled(ohms).partition(" ")
    whole, _, fraction = digits.partition(".")
    number = f"RC{size}FR-07{whole}{prefix.upper() or 'R'}{fraction}L"
    footprint = f"Resistor_SMD:R_{_METRIC[size]}"
    return Kind("R", f"{_scaled(ohms)}Ω", "Yageo", number, footprint, _plain(2), ohms, 0.01)


_CAPACITORS = {  # those of 5% are C0G, which is linear and not microphonic
    6.8e-12: ("GRM1885C1H6R8DA01D", "0603", 0.074),
    22e-12: ("GRM1885C1H220JA01D", "0603", 0.05),
    3.3e-9: ("GRM1885C1H332JA01D", "0603", 0.05),
    10e-9: ("GRM188R71H103KA01D", "0603", 0.1),
    100e-9: ("GRM188R71H104KA93D", "0603", 0.1),
    1e-6: ("GRM188R71E105KA12D", "0603", 0.1),
    10e-6: ("GRM21BR61E106KA73L", "0805", 0.1),
    100e-6: ("GRM31CR60J107ME39L", "1206", 0.2),
}


def capacitor(farads: float) -> Kind:
    number, size, tolerance = _CAPACITORS[farads]
    label, footprint = f"{_scaled(farads)}F", f"Capacitor_SMD:C_{_METRIC[size]}"
    return Kind("C", label, "Murata", number, footprint, _plain(2), farads, tolerance)


def box_header(ways: int) -> Kind:
    footprint = f"Connector_IDC:IDC-Header_2x{ways // 2:02}_P2.54mm_Vertical"
    return Kind("J", f"box header, {ways}", "Würth", f"6120{ways:02}21621", footprint, _plain(ways))


def pin_header(ways: int) -> Kind:
    footprint = f"Connector_PinHeader_2.54mm:PinHeader_1x{ways:02}_P2.54mm_Vertical"
    return Kind("J", f"pin header, {ways}", "Würth", f"6130{ways:02}11121", footprint, _plain(ways))


PATIENT_RESISTOR = resistor(values.PATIENT_RESISTOR_OHMS, "1206")

_TI, _SOT23_5 = "Texas Instruments", "Package_TO_SOT_SMD:SOT-23-5"
_INPUTS = " ".join(f"IN{n}P={18 - 2 * n} IN{n}N={17 - 2 * n}" for n in range(1, 9))

# fmt: off
ADC = Kind(
    "U", "ADS1299", _TI, "ADS1299IPAG", "Package_QFP:TQFP-64_10x10mm_P0.5mm",
    _pins(
        INPUT=f"{_INPUTS} SRB1=17 VREFN=25 RESV1=31 DIN=34 PWDN=35 RESET=36 CLK=37 START=38 CS=39"
        " SCLK=40 DAISY_IN=41 CLKSEL=52 BIASREF=60",
        PWRIN="AVDD=19,21,22,56,59 AVSS=20,23,32,57,58 AVDD1=54 AVSS1=53 DVDD=48,50 DGND=33,49,51",
        PASSIVE="SRB2=18 VREFP=24 VCAP4=26 VCAP1=28 VCAP2=30 VCAP3=55 BIASINV=61 BIASIN=62",
        BIDIR="GPIO1=42 GPIO2=44 GPIO3=45 GPIO4=46",
        TRISTATE="DOUT=43", OUTPUT="DRDY=47 BIASOUT=63", NOCONNECT="NC=27,29 RESERVED=64",
    ),
)
BUFFER = Kind(
    "U", "OPA376", _TI, "OPA376AIDBVR", _SOT23_5,
    _pins(OUTPUT="OUT=1", PWRIN="VN=2 VP=5", INPUT="INP=3 INN=4"),
)
DIFFERENCE = Kind(
    "U", "AD8422", "Analog Devices", "AD8422ARZ", "Package_SO:SOIC-8_3.9x4.9mm_P1.27mm",
    _pins(INPUT="INN=1 INP=4 REF=6", PASSIVE="RG=2,3", PWRIN="VN=5 VP=8", OUTPUT="OUT=7"),
)
ISOLATOR = Kind(
    "U", "ISO7761", _TI, "ISO7761DWR", "Package_SO:SOIC-16W_7.5x10.3mm_P1.27mm",
    _pins(
        PWRIN="VCC1=1 GND1=8 GND2=9 VCC2=16", INPUT="INA=2 INB=3 INC=4 IND=5 INE=6 INF=10",
        OUTPUT="OUTF=7 OUTE=11 OUTD=12 OUTC=13 OUTB=14 OUTA=15",
    ),
    barrier_farads=2e-12,
)
CONVERTER = Kind(
    "U", "THM 3-0521WI", "Traco Power", "THM 3-0521WI", "Package_DIP:DIP-24_W15.24mm",
    _pins(PWRIN="VINP=1 VINN=23,24", PWROUT="COMMON=11 VOUTN=13 VOUTP=15"),
    barrier_farads=27e-12,  # what passes its stated 2 µA at 240 V and 50 Hz
)
_TPS732 = _pins(PWRIN="IN=1 GND=2", INPUT="EN=3", PASSIVE="NR=4", PWROUT="OUT=5")
REGULATOR_2V5 = Kind("U", "TPS73225", _TI, "TPS73225DBVR", _SOT23_5, _TPS732)
REGULATOR_3V3 = Kind("U", "TPS73233", _TI, "TPS73233DBVR", _SOT23_5, _TPS732)
REGULATOR_MINUS_2V5 = Kind(
    "U", "TPS72325", _TI, "TPS72325DBVR", _SOT23_5,
    _pins(PWRIN="GND=1 IN=2", INPUT="EN=3", PASSIVE="NR=4", PWROUT="OUT=5"),
)
LINE_DRIVER = Kind(
    "U", "74LVC541A", _TI, "SN74LVC541APWR", "Package_SO:TSSOP-20_4.4x6.5mm_P0.65mm",
    _pins(
        INPUT="OE=1,19 " + " ".join(f"A{n}={1 + n}" for n in range(1, 9)),
        TRISTATE=" ".join(f"Y{n}={19 - n}" for n in range(1, 9)), PWRIN="GND=10 VCC=20",
    ),
)
COMPARATOR = Kind(
    "U", "TLV3501", _TI, "TLV3501AIDBVR", "Package_TO_SOT_SMD:SOT-23-6",
    _pins(INPUT="INN=1 INP=3 SHDN=6", PWRIN="VN=2 VP=4", OUTPUT="OUT=5"),
)
SCHMITT = Kind(
    "U", "74LVC1G17", _TI, "SN74LVC1G17DBVR", _SOT23_5,
    _pins(NOCONNECT="NC=1", INPUT="A=2", PWRIN="GND=3 VCC=5", OUTPUT="Y=4"),
)
FIBRE_RECEIVER = Kind(
    "U", "AFBR-2624Z", "Broadcom", "AFBR-2624Z", "OptoDevice:Broadcom_AFBR-16xxZ_Horizontal",
    _pins(OUTPUT="DATA=1", PWRIN="GND=2 VCC=3", NOCONNECT="NC=4", PASSIVE="HOUSING=5,8"),
)
BNC = Kind(
    "J", "BNC", "Amphenol RF", "031-5539", "Connector_Coaxial:BNC_Amphenol_031-5539_Vertical",
    _plain(2),
)
TERMINAL = Kind(
    "J", "screw terminal", "Phoenix Contact", "1715721",
    "TerminalBlock_Phoenix:TerminalBlock_Phoenix_MKDS-1,5-2-5.08_1x02_P5.08mm_Horizontal",
    _plain(2),
)
# fmt: on
