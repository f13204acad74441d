"""Random numbers keyed by seed, truth, replicate, owner and purpose, and by nothing else.

Each patient, site or look owns a fixed position in a stream. So designs meet the same patients,
and any replicate replays alone. Renaming a purpose changes every row.
"""

import hashlib
import json
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import attrs
import numpy as np

from trialsim.contract.draws import Draw, Floats, one_value, values
from trialsim.engine.tables import PatientTable


class Randomness:
    """All the streams of one seed and truth."""

    def __init__(self, seed: int, truth: str) -> None:
        self._run = seed, truth
        self._keys: dict[tuple[str, str], tuple[int, int]] = {}
        # One generator whose state is set: making a new one costs several times as much.
        self._bits = np.random.Philox(0)
        self._generator = np.random.Generator(self._bits)
        self._place: dict[str, tuple[int, ...]] = {}
        self._state: Any = {**self._bits.state, "state": self._place, "buffer": (0, 0, 0, 0)}

    def key(self, owner: str, purpose: str) -> tuple[int, int]:
        """A one-way hash, so that one stream's key says nothing of another's."""
        key = self._keys.get((owner, purpose))
        if key is None:
            text = json.dumps([*self._run, owner, purpose]).encode()
            digest = hashlib.blake2b(text, digest_size=16).digest()
            key = int.from_bytes(digest[:8], "little"), int.from_bytes(digest[8:], "little")
            self._keys[owner, purpose] = key
        return key

    def plugin_key(self, owner: str, name: str) -> int:
        """The key of a rule's or a process's own stream, as one number for `keyed_generator`."""
        low, high = self.key(owner, name)
        return low | high << 64

    def of_truth(self, replicate: int) -> Callable[[str, int], float]:
        """The uniform for each of the truth's draws, by its stream and the attempt, from 0."""
        return lambda name, attempt: self.uniforms(replicate, "truth", name, attempt + 1).item(-1)

    def uniforms(self, replicate: int, owner: str, purpose: str, count: int) -> Floats:
        """The first `count` of a stream. Asking for more never changes the earlier ones."""
        self._place["counter"] = 0, 0, replicate, 0
        self._place["key"] = self._keys.get((owner, purpose)) or self.key(owner, purpose)
        self._bits.state = self._state
        return self._generator.random(count)


@attrs.define(eq=False)
class TrialRandomness:
    """One replicate's streams, and the values that have been drawn once for the whole trial."""

    _streams: Randomness
    _replicate: int
    # By stage and key of the operations: the name of the later stage that gave the key, if any.
    _prefixes: Sequence[Mapping[str, str]]
    drawn: dict[str, float]  # by the name of their column in `results.trials`

    def uniforms(self, purpose: str, count: int, owner: str = "engine") -> Floats:
        return self._streams.uniforms(self._replicate, owner, purpose, count)

    def per_patient(self, patients: PatientTable, first: int, owner: str, purpose: str) -> Floats:
        """A uniform for each row from `first` on. The i-th candidate owns the stream's i-th."""
        u = self._streams.uniforms(self._replicate, owner, purpose, len(patients.candidates.point))
        return u[first:] if patients.all_enter else u[patients.candidate[first:]]

    def per_trial(self, name: str, quantity: float | Draw, stage: int) -> float:
        """A number as it is, or a draw's value in this replicate."""
        if isinstance(quantity, float):
            return quantity
        name = self._prefixes[stage].get(name.partition(".")[0], "") + name
        self.drawn[name] = value = one_value(quantity, float(self.uniforms(name, 1)[0]))
        return value

    def per_look(self, purpose: str, quantity: float | Draw, look: int) -> float:
        """A number as it is, or a draw's value at the look with that number."""
        if isinstance(quantity, float):
            return quantity
        return float(values(quantity, self.uniforms(purpose, look)[-1:])[0])
