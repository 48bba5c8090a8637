"""Verilog models of the chips, and gateware compiled by Verilator."""
