"""The microcontroller firmware. Its logic also runs under CPython."""
