"""Evolves a matrix-product state block by block (TEBD; Vidal, Phys. Rev. Lett. 91, 147902).

After each block, a bond keeps its `max_bond` largest Schmidt values s. The *discarded weight* is
Σ s² over the others, and the state is normalised again.
"""

import hashlib
from collections.abc import Iterator, Mapping
from types import ModuleType
from typing import Any, NamedTuple

import numpy as np

from lcu_cirq.mps.line import Line
from lcu_cirq.simulator.cache import Cache
from lcu_cirq.simulator.gates import Gate

# Any bond may lose this much weight to a block. A million blocks then lose one shot in a million.
_CUTOFF = 1e-12
_SITE_BYTES = 2048  # What quimb keeps beside a tensor's numbers.
# Earlier states take up to this memory, or are this many if that is more. A response interleaves
# six series (two kicks, each with two checks), and each leaves a few states at a time.
CACHE_BYTES, CACHE_STATES = 1 << 29, 64
_STATES = Cache(CACHE_BYTES // 2, lambda state: min(state.size, CACHE_BYTES // CACHE_STATES))


def require_quimb() -> ModuleType:
    try:
        import quimb.tensor
    except ImportError as error:
        raise ValueError(
            f"MPSSampler needs quimb ({error}). Run `pip install 'lcu-cirq[mps]'`."
        ) from error
    return quimb.tensor


class Stage(NamedTuple):
    """Blocks as (matrix, sites), with a key for them and all those before them."""

    key: bytes
    blocks: list[tuple[np.ndarray, tuple[int, ...]]]


class Evolved(NamedTuple):
    """A state, which is never changed in place.

    Attributes:
        mps: quimb's `MatrixProductState`.
        centre: The site about which it is canonical.
        discarded: The weight that each bond has lost so far.
    """

    mps: Any
    centre: int
    discarded: np.ndarray

    @property
    def size(self) -> int:
        return sum(tensor.data.nbytes + _SITE_BYTES for tensor in self.mps)

    def tensors(self) -> list[np.ndarray]:
        """Right-canonical arrays of shape (left bond, 2, right bond)."""
        mps = self.mps.canonicalize(0, info={"cur_orthog": (self.centre, self.centre)})
        mps.permute_arrays("lpr")
        first, *middle, last = (mps[site].data for site in range(mps.L))
        return [first[None], *middle, last[..., None]]


def stages_of(line: Line, matrices: Mapping[Gate, np.ndarray]) -> Iterator[Stage]:
    """The circuit, cut where a state is worth keeping: after about a layer's worth of blocks."""
    resolved: dict[tuple[int, bool], Stage] = {}  # Each Trotter step has the same layers.
    running, blocks, position = hashlib.sha256(str(line.sites).encode()), [], 0
    for layer in line.layers:
        # Sweeping back and forth saves moving the canonical centre to the start of each layer.
        is_backwards = 2 * position > layer[0][1][0] + layer[-1][1][0]
        if (key := (id(layer), is_backwards)) not in resolved:
            own = [(matrices[gate], on) for gate, on in (layer[::-1] if is_backwards else layer)]
            content = b"".join(matrix.tobytes() + str(on).encode() for matrix, on in own)
            resolved[key] = Stage(hashlib.sha256(content).digest(), own)
        running.update(resolved[key].key)
        blocks += resolved[key].blocks
        position = blocks[-1][1][0]
        if 4 * len(blocks) >= line.sites:
            yield Stage(running.digest(), blocks)
            blocks = []
    if blocks:
        yield Stage(running.digest(), blocks)


def _is_kept(stages_left: int) -> bool:
    """At 0, 2, 4, 8, … stages from the end, since the next circuit mostly parts near the end."""
    return stages_left != 1 and stages_left.bit_count() <= 1


def evolve(sites: int, stages: list[Stage], max_bond: int) -> Evolved:
    """The state after the stages. It is the same to the last bit whatever is found in the cache."""
    done, state = len(stages), None
    while done and (state := _STATES.find((stages[done - 1].key, max_bond))) is None:
        done -= 1
    if state is None:
        zeros = require_quimb().MPS_computational_state("0" * sites, dtype="complex128")
        state = Evolved(zeros, 0, np.zeros(sites - 1))
    for left, stage in zip(range(len(stages) - done)[::-1], stages[done:], strict=True):
        state = _after(state, stage, max_bond)
        if _is_kept(left):
            _STATES.get((stage.key, max_bond), lambda: state)  # noqa: B023
    return state


def _after(state: Evolved, stage: Stage, max_bond: int) -> Evolved:
    mps, discarded = state.mps.copy(), state.discarded.copy()
    info = {"cur_orthog": (state.centre, state.centre)}
    for matrix, sites in stage.blocks:
        if len(sites) == 1:
            mps.gate_(matrix, sites, contract=True)
            continue
        if len(sites) == 2:
            _apply_to_pair(mps, matrix, sites, max_bond, info)
        else:
            options = {"max_bond": max_bond, "cutoff": _CUTOFF, "cutoff_mode": "rsum2"}
            mps.gate_nonlocal_(matrix, sites, info=info, **options)
        centre = mps[info["cur_orthog"][0]]
        norm = np.linalg.norm(centre.data)
        centre.modify(data=centre.data / norm)
        discarded[min(sites) : max(sites)] += max(1 - norm**2, 0) / (len(sites) - 1)
    return Evolved(mps, info["cur_orthog"][0], discarded)


def _apply_to_pair(
    mps: Any, matrix: np.ndarray, sites: tuple[int, ...], max_bond: int, info: dict[str, Any]
) -> None:
    """As quimb's `gate_split`, but by the reduced density matrix of one side.

    That takes half the time of its SVD, and lets other threads run. The canonical centre passes
    through the pair, and so ends next to the following one.
    """
    gate = matrix.reshape(2, 2, 2, 2)
    first, second = sites
    if info["cur_orthog"][0] > first:
        first, second, gate = second, first, gate.transpose(1, 0, 3, 2)
    mps.canonicalize_(sites, info=info)
    near, far = mps[first], mps[second]
    bond = mps.bond(first, second)
    outer = [index for index in near.inds if index not in (bond, mps.site_ind(first))]
    near.transpose_(*outer, mps.site_ind(first), bond)
    outer = [index for index in far.inds if index not in (bond, mps.site_ind(second))]
    far.transpose_(bond, mps.site_ind(second), *outer)

    pair = near.data.reshape(-1, near.shape[-1]) @ far.data.reshape(far.shape[0], -1)
    pair = (gate.reshape(4, 4) @ pair.reshape(len(pair) // 2, 4, -1)).reshape(pair.shape)
    weights, vectors = np.linalg.eigh(pair @ pair.conj().T)
    count = min(int((weights.cumsum() > _CUTOFF).sum()), max_bond, pair.shape[1])
    kept = vectors[:, -count:].copy()
    near.modify(data=kept.reshape(*near.shape[:-1], count))
    far.modify(data=(kept.conj().T @ pair).reshape(count, *far.shape[1:]))
    info["cur_orthog"] = second, second
