"""The FPGA design, in Amaranth."""

__all__: list[str] = []
