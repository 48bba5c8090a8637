"""MicroPython runs this file at power-up."""

from quietbore_firmware.board import run

run()
