"""The analog front end as a circuit; docs/explanation/front-end.md gives the reasons.

`values` needs nothing. The rest needs the `circuit` extra.
"""
