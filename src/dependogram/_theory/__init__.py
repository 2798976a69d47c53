"""Sections 4 to 6 of Genest, Quessy and Rémillard (2007), whose numbering the modules cite.

In the paper's order, read `limit_laws`, `combined_laws`, `gil_pelaez`, `local_power` and
`efficiency`. The drifts of Section 3 are in `families._drift`.
"""
