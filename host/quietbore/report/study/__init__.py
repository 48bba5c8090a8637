"""One page and one table of all the recordings that were cleaned into a folder."""
