"""Recompute Tables 1, 2 and 3 of Genest, Quessy and Rémillard (2007), beside the printed values.

docs/paper.md explains the differences.
"""

from math import comb

import dependogram as dg

ALPHA = 0.05
DIMENSIONS = (3, 4, 5)

# "Ak" is the paper's q_k: one subset of size k, at the level that gives M its level ALPHA.
TABLE_1 = {
    "B": (0.05669, 0.04124, 0.02549),
    "L": (0.14045, 0.26002, 0.42046),
    "W": (18.50403, 50.54507, 134.38756),
    "A2": (0.08518, 0.10126, 0.12731),
    "A3": (0.01006, 0.01186, 0.01326),
    "A4": (None, 0.00159, 0.00175),
    "A5": (None, None, 0.00022),
    "T": (15.31231, 35.09049, 71.00888),
}
TABLE_2 = {
    "L2": (0.13562, 0.23917, 0.36848),
    "A2": (0.07479, 0.09020, 0.09714),
    "T2": (12.20343, 20.32429, 29.63573),
}
TABLE_3 = {  # L, L2, M, M2, W
    "gaussian": (98.56, 100, 44.66, 88.78, 79.45),
    "fgm": (3.71, 0, 100, 0, 32.95),
    "frank": (99.34, 100, 65.28, 88.92, 86.09),
    "clayton": (98.55, 100, 43.27, 87.21, 79.79),
}


def print_critical_values(title, table, count_subsets):
    print(f"{title}: critical values at 5%, computed (printed, and its error)")
    print(f"{'':3}" + "".join(f"{f'd = {d}':>31}" for d in DIMENSIONS))
    for statistic, printed_values in table.items():
        line = f"{statistic:3}"
        for d, printed in zip(DIMENSIONS, printed_values, strict=True):
            cell = ""
            if printed is not None:
                subsets = count_subsets(d) if statistic.startswith("A") else 1
                value = dg.critical_value(statistic, d, 1 - (1 - ALPHA) ** (1 / subsets))
                cell = f"{value:.5f} ({printed:.5f}, {printed / value - 1:+.1%})"
            line += f"{cell:>31}"
        print(line)
    print()


def print_efficiencies():
    table = dg.efficiency_table(3, alpha=ALPHA)
    print("Table 3, computed and extended")
    print(table)
    print("\nTable 3, computed (printed)")
    print(f"{'':9}" + "".join(f"{name:>17}" for name in table.statistics[:5]))
    for family, printed in TABLE_3.items():
        computed = table.percent[table.families.index(family), :5]
        cells = (f"{new:.2f} ({old:.2f})" for new, old in zip(computed, printed, strict=True))
        print(f"{family:9}" + "".join(f"{cell:>17}" for cell in cells))


if __name__ == "__main__":
    print_critical_values("Table 1", TABLE_1, lambda d: 2**d - d - 1)
    print_critical_values("Table 2", TABLE_2, lambda d: comb(d, 2))
    print_efficiencies()
    print("\nBeyond Table 3: against the best test for one who knows the family")
    print(dg.efficiency_table(3, alpha=ALPHA, reference="optimal"))
