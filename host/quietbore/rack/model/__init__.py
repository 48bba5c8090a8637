"""The FPGA and the microcontroller in software, bit for bit."""
