"""What a scenario demands of its result."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from neurocontrol.codegen.program import generate
from neurocontrol.command.required_proof import RequiredProof
from neurocontrol.command.scenario_system import check_keys
from neurocontrol.kernel.steppers.solver import FixedStep
from neurocontrol.model.components.plant import moves_alike, neuron_of
from neurocontrol.model.system import System, outline_of
from neurocontrol.model.values.parameters import FINITE, PROBABILITY, Parameter
from neurocontrol.proofs.certificate import Certificate
from neurocontrol.studies.run import Run
from neurocontrol.studies.statistics import lower_bound
from neurocontrol.studies.study import Study
from neurocontrol.trials.metrics import Metrics, meanings_of
from neurocontrol.trials.network_metrics import Synchrony


class Outcome(NamedTuple):
    requirement: str
    value: float | str
    met: bool


def _times_sliding(system: System, solver: object) -> bool:
    outline = outline_of(system)
    if isinstance(solver, FixedStep) or outline.has_white_noise():
        return False
    guards = generate(outline.equations()).guards
    return bool(guards and guards.slides)


@dataclass(frozen=True)
class Requirements:
    """They hold at every point of a sweep, and a floor or a ceiling holds in every trial."""

    success_rate: float | None
    confidence: float | None
    ceilings: dict[str, float]
    floors: dict[str, float]  # of measures
    proof: RequiredProof | None

    @classmethod
    def read(cls, table: Any, system: System, options: Mapping[str, Any]) -> "Requirements":
        """Check the table [require], before any work is done. ``options`` are the task's."""
        outline, solver, measures = (
            outline_of(system),
            options.get("solver"),
            options.get("measure", ()),
        )
        is_plant = not outline.is_controlled and outline.nodes is None
        if is_plant and table and not measures:
            raise ValueError(
                "[require] needs a [loop] or a [network], or a study with a measure: a plant has "
                "no metrics."
            )
        metrics = set(meanings_of(Metrics if outline.is_controlled else Synchrony)) - {"converged"}
        if not moves_alike(neuron_of(system), getattr(system, "reference", None)):
            metrics.discard("state_error")
        valid = ["min_success_rate", "confidence", *sorted(f"max_{name}" for name in metrics)]
        limits = [f"{side}_{name}" for name in measures for side in ("min", "max")]
        check_keys(table, limits if is_plant else [*valid, *limits, "proof"], "[require]")
        table, proof = dict(table), None
        if "proof" in table:
            proof = RequiredProof.read(table.pop("proof"), system, options.get("over", {}))
        if "max_sliding_time" in table and not _times_sliding(system, solver):
            raise ValueError(
                "[require] max_sliding_time needs a loop around one neuron, with a switching "
                "surface, an adaptive solver and no white noise: remove it, or change those."
            )
        if "confidence" in table and "min_success_rate" not in table:
            raise ValueError("[require] confidence applies to min_success_rate, which is missing.")
        fields = {"min_success_rate": Parameter(at_least=0, at_most=1), "confidence": PROBABILITY}
        values = {k: fields.get(k, FINITE).number(v, f"require.{k}") for k, v in table.items()}
        ceilings = {k.removeprefix("max_"): v for k, v in values.items() if k.startswith("max_")}
        floors = {name: values[f"min_{name}"] for name in measures if f"min_{name}" in values}
        return cls(
            values.get("min_success_rate"), values.get("confidence"), ceilings, floors, proof
        )

    def judge(self, result: Run | Study, certificate: Certificate | None) -> list[Outcome]:
        """Return how each requirement fared."""
        outcomes = (
            [Outcome(*self.proof.judge(certificate))]
            if self.proof and certificate is not None
            else []
        )
        if self.success_rate is None and not self.ceilings and not self.floors:
            return outcomes
        scores = result if isinstance(result, Study) else result.metrics
        if self.success_rate is not None:
            converged = np.atleast_1d(scores["converged"])
            successes, trials = int(converged.sum(axis=-1).min()), converged.shape[-1]
            rate, words = successes / trials, f"success rate at least {self.success_rate:g}"
            if self.confidence:
                rate = lower_bound(successes, trials, self.confidence)
                words += f", with {self.confidence:g} confidence"
            outcomes.append(Outcome(words, rate, rate >= self.success_rate))
        for name, ceiling in self.ceilings.items():
            worst = float(np.max(scores[name]))
            outcomes.append(Outcome(f"{name} at most {ceiling:g}", worst, worst <= ceiling))
        for name, floor in self.floors.items():
            worst = float(np.min(scores[name]))  # NaN if any trial diverged, which meets no limit
            outcomes.append(Outcome(f"{name} at least {floor:g}", worst, worst >= floor))
        return outcomes
