"""The table of what each tool takes, against the manual and against ranges."""

import runpy

import pytest
from systems import ROOT, Geometric, Leak, proportional

import neurocontrol as nc
from neurocontrol.ir.prepare import prepare
from neurocontrol.model.system import outline_of

QUIET_NETWORK = nc.Network(Leak(), nc.GapJunction([[0, 1], [1, 0]], 1), noise=nc.Noise())


def test_the_page_of_features_is_current():
    script = runpy.run_path(str(ROOT / "website" / "features.py"))
    page = script["PAGE"].read_text("utf-8")
    assert script["printed"](page) == page, "Run python website/features.py."
    assert script["printed"](page.replace("| Proofs | refused", "| Proofs | yes")) == page
    assert all(f"| {name} |" in page for name in [*script["ROWS"], *script["COLUMNS"]])


@pytest.mark.parametrize(
    ("system", "path", "tool", "words"),
    [
        (Geometric(sigma=0), "sigma", "equilibria", "Geometric has noise"),
        (proportional(1, noise=nc.Noise()), "noise.process", "a proof", "has noise"),
        (proportional(1), "delay", "a proof", r"has a delay \(delay\)"),
        (QUIET_NETWORK, "noise.process", "master_stability", "has noise"),
    ],
)
def test_a_feature_counts_if_a_range_brings_it_in(system, path, tool, words):
    prepare(outline_of(system), tool)
    with pytest.raises(ValueError, match=words):
        prepare(outline_of(system).over([path]), tool)


def test_noise_that_vanishes_only_at_the_ends_of_a_grid_is_refused():
    class Waist(Leak):
        noise_sense = "ito"

        def diffusion(self, t, x):
            return {"x": self.I * (1 - self.I)}

    with pytest.raises(ValueError, match="has noise"):
        nc.analysis.lyapunov_spectrum(Waist(I=0), 10, over={"I": [0, 0.5, 1]})
