"""The clocks that the ECP5's PLL makes from the board's crystal.

See Lattice FPGA-TN-02200, "ECP5 and ECP5-5G sysCLOCK PLL/DLL Design and User Guide".
"""

from typing import Any

from amaranth import ClockSignal, Instance, Module, Signal
from amaranth.lib import wiring
from amaranth.lib.cdc import ResetSynchronizer
from amaranth.lib.wiring import In

from quietbore_gateware.top import REFERENCE_HZ, SYNC_HZ, USB_HZ

CRYSTAL_HZ = 25e6
VCO_HZ = 600e6
CLOCKS_HZ = {"sync": SYNC_HZ, "sdram": SYNC_HZ, "usb": USB_HZ, "reference": REFERENCE_HZ}

# The SDRAM's clock follows `sync` by this much of a cycle. Commands get 4.2 ns of set-up, and a
# word that is read gets 12.5 ns for the chip's access time and the way out and back.
SDRAM_LAG = 0.25


class Pll(wiring.Component):
    """Drives the domains `sync`, `usb` and `sdram`. The first two are in reset unless locked.

    Members
    -------
    crystal : In(1)
        The board's 25 MHz.
    """

    crystal: In(1)

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        locked = Signal()
        m.submodules.pll = Instance(
            "EHXPLLL",
            i_CLKI=self.crystal,
            p_CLKI_DIV=1,
            i_CLKFB=ClockSignal("usb"),
            p_FEEDBK_PATH="CLKOP",
            p_CLKFB_DIV=round(USB_HZ / CRYSTAL_HZ),
            **_output("CLKOP", "usb", USB_HZ),
            **_output("CLKOS", "sync", SYNC_HZ),
            **_output("CLKOS2", "sdram", SYNC_HZ, lag=SDRAM_LAG),
            i_RST=0,
            i_STDBY=0,
            o_LOCK=locked,
            # The loop filter, as Project Trellis's ecppll sets it.
            a_ICP_CURRENT="12",
            a_LPF_RESISTOR="8",
            a_MFG_ENABLE_FILTEROPAMP="1",
            a_MFG_GMCREF_SEL="2",
        )
        for domain in "sync", "usb":
            m.submodules[f"{domain}_reset"] = ResetSynchronizer(~locked, domain=domain)
        return m


def _output(name: str, domain: str, hz: float, lag: float = 0) -> dict[str, Any]:
    divider = round(VCO_HZ / hz)
    cycles, eighths = divmod(round(lag * divider * 8), 8)
    return {
        f"o_{name}": ClockSignal(domain),
        f"p_{name}_ENABLE": "ENABLED",
        f"p_{name}_DIV": divider,
        f"p_{name}_CPHASE": divider - 1 + cycles,
        f"p_{name}_FPHASE": eighths,
    }
