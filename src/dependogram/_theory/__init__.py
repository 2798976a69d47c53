"""Critical values, local power and relative efficiency.

Sections, equations and propositions are those of Genest, Quessy and Rémillard (2007).
"""
