"""The template memory: its port, the SDRAM controller behind it, and a self-test."""
