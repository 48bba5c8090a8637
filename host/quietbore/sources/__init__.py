"""Where live samples come from. `source.Source` is the interface, and `rack` implements it."""
