"""The parts of a recording's report. Each gives its heading, its words and its pictures."""
