"""One HTML file that shows what cleaning did to a recording."""
