"""An ideal relay slides along e = 0; a boundary layer leaves an error in proportion to its width.
Pass --quick for fewer widths."""

import sys

import matplotlib.pyplot as plt
import numpy as np

import neurocontrol as nc
from neurocontrol.controllers import SlidingMode
from neurocontrol.plants import HindmarshRose
from neurocontrol.plotting.style import BLUE, GREY, ORANGE

GAIN, SWITCH_ON, END = 10, 20, 60
FLOOR = 1e-8  # the solver's tolerance: smaller errors are drawn here

loop = nc.ClosedLoop(
    plant=HindmarshRose(I=2.8, initial=(1.1, 0, 3)),
    reference=HindmarshRose(I=3.2, initial=(0.1, 0, 2)),
    controller=SlidingMode(GAIN, width=0),
    switch_on=SWITCH_ON,
)
times = np.linspace(0, END, 6001)
relay = nc.simulate(loop, END, times=times)
layer = nc.simulate(loop.replace({"controller.width": 0.3}), END, times=times)
widths = np.geomspace(1e-3, 1, 4 if "--quick" in sys.argv else 13)
errors = nc.sweep(loop, END, over={"controller.width": widths})["steady_peak"].ravel()

sliding = relay.metrics.sliding_time
print(f"The relay slides for {sliding:.6f} of the {END - SWITCH_ON} time units after switch-on.")
for name, run in {"the relay": relay, "a layer of 0.3": layer}.items():
    error, effort = run.metrics.steady_peak, run.metrics.effort
    print(f"Under {name}, the steady error peaks at {error:.2g} and the effort is {effort:.4g}.")
print(f"A thin layer leaves an error of {errors[0] / widths[0]:.3f} times its width.")
print(
    f"That effort is the equivalent control's: a real relay spends {GAIN**2 * (END - SWITCH_ON)}."
)

figure, axes = plt.subplot_mosaic(
    "ew;uw", figsize=(12, 5.5), width_ratios=(2, 1), layout="constrained"
)
for run, style in (
    (relay, {"color": BLUE, "label": "ideal relay"}),
    (layer, {"color": ORANGE, "linestyle": "--", "label": "layer of width 0.3"}),
):
    axes["e"].semilogy(run.t, np.maximum(np.abs(run["e"]), FLOOR), **style)
    axes["u"].plot(run.t, run["u"], **style)
for key in "eu":
    axes[key].axvline(SWITCH_ON, color=GREY, linestyle=":", label="switch-on")
axes["e"].set(ylabel=f"|e|, drawn down to {FLOOR:g}", title="The relay removes the error")
axes["e"].legend(frameon=False, loc="lower left")
axes["u"].set(xlabel="t (dimensionless)", ylabel="u")
axes["u"].set_title("While it slides, u is the equivalent control")
axes["w"].loglog(widths, errors, "o-", color=ORANGE)
axes["w"].set(xlabel="width of the layer", ylabel="peak of the steady |e|")
axes["w"].set_title("A layer's error follows its width")
figure.savefig("relay_and_layer.png")
