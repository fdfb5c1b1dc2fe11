"""The header of an FCIDUMP: a Fortran namelist, each of whose fields is used or refused."""

import re

import attrs

from lcu_cirq.operators.terms import excerpt

# These label the orbitals or the state, or steer a solver. H is the same without them.
_REMARKS = frozenset(
    {"PNTGRP", "SYML", "OCC", "CLOSED", "FROZEN", "PROPBITLEN", "KISYM"}
    | {"NROOT", "MAXIT", "THR", "THRRES", "MEMORY", "IPRTIM"}
    | {"COMPLEX", "ICMPLX"}  # The lines show this themselves.
)
_NOT_HERMITIAN = {
    "ST": "similarity-transformed integrals, which are not Hermitian",
    "III": "similarity-transformed integrals with three-body terms",
}
_LISTS = ("ORBSYM", "SYMLZ", "KSYM", "NPROP")
_NUMBERS = ("NORB", "NELEC", "MS2", "ISYM", "KMOD")
_FLAGS = ("UHF", "IUHF", "TREL", "IGENERAL", "ITGENERAL")
_MOST_REPEATS = 10_000


@attrs.frozen
class FcidumpHeader:
    """The fields under their own names. None or () is one that the file leaves out.

    Attributes:
        norb: The number of orbitals, or of spin orbitals with `uhf` or `trel`.
        nelec: The number of electrons.
        ms2: Up electrons less down ones.
        orbsym: Each orbital's irreducible representation.
        isym: That of the state.
        uhf: Unrestricted orbitals, numbered up, down, up, … (Psi4, HANDE).
        iuhf: Unrestricted orbitals, in one section for each pair of spins (Molpro, block2).
        trel: Spinors (BAGEL, NECI).
        igeneral: Every two-body integral is listed, and no symmetry implied (block2).
        itgeneral: The same for one-body integrals.
        symlz: Each orbital's angular momentum about the axis (HANDE, NECI).
        ksym: The same, or its crystal momentum modulo `kmod` (block2).
        nprop: The mesh of crystal momenta (HANDE, NECI).
    """

    norb: int
    nelec: int | None = None
    ms2: int | None = None
    orbsym: tuple[int, ...] = ()
    isym: int | None = None
    uhf: bool | None = None
    iuhf: bool | None = None
    trel: bool | None = None
    igeneral: bool | None = None
    itgeneral: bool | None = None
    symlz: tuple[int, ...] = ()
    ksym: tuple[int, ...] = ()
    kmod: int = 0
    nprop: tuple[int, ...] = ()


def parse_header(text: str) -> tuple[FcidumpHeader, int]:
    """The header, and the position after it."""
    found = re.match(r"(?i)\s*+[&$]FCI([^/&$]*+)(?:[&$]END|/|[&$](?=\s))", text)
    if not found or not re.search(r"(?i)\bNORB\s*+=", found[1]):
        raise ValueError("The FCIDUMP header needs NORB and must end with '&END' or '/'.")
    stray, *parts = re.split(r"\b([A-Z]\w*+(?:\([\d: ]*+\))?)\s*+=", found[1].upper())
    if stray.strip(", \t\n"):
        raise ValueError(f"The FCIDUMP header holds {excerpt(stray.strip())!r}, which is no field.")
    fields: dict = {}
    for name, value in zip(parts[::2], parts[1::2], strict=True):
        name, words = re.sub(r"\((1|1?:\d*)\)", "", name), re.findall(r"[^\s,;]++", value)
        if name in (*_LISTS, *_NUMBERS, *_FLAGS):
            read = _value(name, words)
            if fields.setdefault(name.lower(), read) != read:
                raise ValueError(f"The FCIDUMP header gives {name} two different values.")
        elif name not in _REMARKS and not all(
            re.fullmatch(r"0\.?0*|\.?F(ALSE)?\.?", w) for w in words
        ):
            raise ValueError(_refusal(name))
    header = FcidumpHeader(**fields)
    for name, momenta in ("SYMLZ", header.symlz), ("KSYM", header.ksym):
        if any(momenta) and len(momenta) != header.norb:
            raise ValueError(f"{name} has {len(momenta)} entries, but NORB is {header.norb}.")
    return header, found.end()


def _value(name: str, words: list[str]) -> bool | int | tuple[int, ...]:
    if name in _FLAGS:
        if len(words) == 1 and re.fullmatch(r"\d|\.?(T(RUE)?|F(ALSE)?)\.?", words[0]):
            return words[0].lstrip(".")[0] not in "0F"
        wanted = ".TRUE., .FALSE., 1 or 0"
    else:
        # Fortran writes three equal entries as 3*1.
        entries = [re.fullmatch(r"(?:(\d{1,4})\*)?([-+]?\d{1,18})(?:\.0*)?", w) for w in words]
        counts = [int(entry[1] or 1) for entry in entries if entry]
        if all(entries) and (sum(counts) <= _MOST_REPEATS if name in _LISTS else counts == [1]):
            numbers = [
                int(entry[2]) for entry in entries if entry for _ in range(int(entry[1] or 1))
            ]
            return tuple(numbers) if name in _LISTS else numbers[0]
        wanted = "a list of whole numbers" if name in _LISTS else "one whole number"
    raise ValueError(
        f"In the FCIDUMP header {name} must be {wanted}, not {excerpt(','.join(words))!r}."
    )


def _refusal(name: str) -> str:
    if name in _NOT_HERMITIAN:
        return (
            f"The FCIDUMP header sets {name}, which marks {_NOT_HERMITIAN[name]}. Write the file "
            "from the plain Hamiltonian."
        )
    return (
        f"The FCIDUMP header sets {excerpt(name)}, which is not known here and may change what the "
        "integrals mean. If it does not, delete it."
    )
