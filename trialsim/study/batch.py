"""Runs a range of replicates, of every design under every truth."""

import shlex
from typing import Any

from trialsim.contract.errors import PluginError, ScenarioError
from trialsim.engine.setup import Obey, Setup
from trialsim.engine.trial import Trial
from trialsim.scenario.blame import where
from trialsim.scenario.scenario import Scenario
from trialsim.study import plugin_files, tables


class Batch:
    def __init__(self, scenario: Scenario, seed: int, obey: Obey) -> None:
        self.scenario, self.seed, self.obey = scenario, seed, obey
        self.setups = {
            (design, truth): Setup(protocol, world, truth, seed, obey)
            for design, protocol in scenario._protocols.items()
            for truth, world in scenario._worlds.items()
        }

    def run(self, replicates: range) -> tables.Tables:
        rows: dict[str, list[dict[str, Any]]] = {name: [] for name in tables.COLUMNS}
        for design, truth in self.setups:
            for replicate in replicates:
                trial = self.trial(design, truth, replicate)
                rows["trials"].append(trial.tables.trial_row())
                rows["looks"] += trial.tables.looks
                rows["claims"] += trial.tables.claims
                rows["estimates"] += trial.tables.estimates
                trial.close()
        return {name: tables.from_rows(name, each) for name, each in rows.items()}

    def trial(
        self, design: str, truth: str, replicate: int, trace: list[Any] | None = None
    ) -> Trial:
        setup = self.setups[design, truth]
        try:
            return Trial(setup, replicate, trace=trace).run()
        except Exception as error:
            replay = self._replay(design, truth, replicate)
            if isinstance(error, ScenarioError):
                problem = str(self.scenario._located(error))
            elif setup.protocol.processes and where(error):  # a process that a user's own started
                problem = f"a process raised {type(error).__name__}: {error}{where(error)}"
            else:
                error.add_note(replay)
                raise
            raise PluginError(f"{problem}\n{replay}") from error.__cause__ or error

    def _replay(self, design: str, truth: str, replicate: int) -> str:
        scenario, ignoring = self.scenario, self.obey == "binding"
        files = [module.file for module in plugin_files.modules_of(scenario)]
        if scenario._source is None:
            command = (
                f"trialsim.trace(scenario, design={design!r}, truth={truth!r}, "
                f"replicate={replicate}, seed={self.seed}{', ignore_non_binding=True' * ignoring})"
            )
        else:
            words = ["trialsim", "trace", scenario._source.file, "--design", design]
            words += ["--truth", truth, "--replicate", str(replicate), "--seed", str(self.seed)]
            words += [word for file in files for word in ("--plugin", file)]
            command = shlex.join(words + ["--ignore-non-binding"] * ignoring)
        return (
            f"This was replicate {replicate} of design '{design}' under truth '{truth}'. "
            f"To replay it:\n  {command}"
        )
