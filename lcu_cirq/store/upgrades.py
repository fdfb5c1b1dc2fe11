"""Reads the values that earlier formats laid out in another way."""

from typing import Any

import attrs

from lcu_cirq.store.format_2_basis import Basis


def upgrade(tag: str, fields: dict[str, Any]) -> dict[str, Any]:
    """A stored value's fields in today's layout. Those that are in it already pass unchanged."""
    if tag == "term" and "channels" in fields:
        added = fields.pop("channels")
        fields["contributions"] = tuple(attrs.evolve(c, row=row) for row, c in enumerate(added))
        fields["integral"] = added[0].trace
    elif tag == "round" and "schedule" in fields:
        fields |= fields.pop("schedule")
        fields["measurements"], fields["doubts"] = fields.pop("terms"), fields.pop("warnings")
    elif tag == "round" and isinstance(basis := fields["nodes"][0].layout, Basis):
        fields["design"] = basis  # In format 2, only the nodes said what a fitted round measured.
    elif tag == "outline" and "is_ratio" in fields:
        fields["quotients"] = ((0, 1 if fields.pop("is_ratio") else None),)
    return fields
