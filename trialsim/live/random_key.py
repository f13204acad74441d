"""The key to the random numbers that a real or an exported trial's rules draw."""

from typing import NamedTuple

from trialsim.contract.errors import ScenarioError


class RandomKey(NamedTuple):
    """What fixes the numbers that rules draw. Only a simulated trial has a truth."""

    seed: int
    replicate: int = 0
    truth: str | None = None

    def __str__(self) -> str:
        return f"{self.seed}/{self.replicate}/{self.truth}"

    @staticmethod
    def parse(text: str) -> "RandomKey":
        try:
            seed, replicate, truth = text.split("/", 2)
            if 0 <= int(replicate) < 2**63:
                return RandomKey(int(seed), int(replicate), truth)
        except ValueError:
            pass
        raise ScenarioError(f"'{text}' is not the random key of an exported trial. Give --seed.")
