"""The built-in families, and their lookup by name."""

from __future__ import annotations

import copyreg

from . import _builtin
from ._base import Family

gaussian: Family = _builtin.Gaussian()
fgm: Family = _builtin.FGM()
fgm2: Family = _builtin.SecondFGM()
frank: Family = _builtin.Frank()
amh: Family = _builtin.AliMikhailHaq()
clayton: Family = _builtin.Clayton()
gumbel_barnett: Family = _builtin.GumbelBarnett()
gumbel: Family = _builtin.GumbelHougaard()

_BY_NAME = {
    family.name: family
    for family in (gaussian, fgm, fgm2, frank, amh, clayton, gumbel_barnett, gumbel)
}


def resolve_family(family: str | Family) -> Family:
    """Return the family with this name, or the family itself."""
    if isinstance(family, Family):
        return family
    if isinstance(family, str) and family in _BY_NAME:
        return _BY_NAME[family]
    raise (ValueError if isinstance(family, str) else TypeError)(
        f"family must be one of {', '.join(map(repr, _BY_NAME))}, or made by "
        f"families.from_generator or families.from_derivative, not {family!r}."
    )


# A built-in family is pickled by name, and so comes back as the object that the caches know.
for _family in _BY_NAME.values():
    copyreg.pickle(type(_family), lambda family: (resolve_family, (family.name,)))
