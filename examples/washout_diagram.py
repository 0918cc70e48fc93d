"""Hodgkin–Huxley's bifurcation diagram, free and under feedback through a washout filter. The
filter passes no steady signal, so the equilibria stay where they are while the Hopf points move."""

import matplotlib.pyplot as plt

import neurocontrol as nc
from neurocontrol.plants import HodgkinHuxley


class Washout(nc.Controller):
    """u = −k(V − d·w), where w' = V − d·w."""

    states = {"w": 0.0}
    k: float = 0.5
    d: float = 0.1

    def output(self, t, z, measured):
        return -self.k * (measured.plant[0] - self.d * z[0])

    def dynamics(self, t, z, measured, u):
        return (measured.plant[0] - self.d * z[0],)


cases = {
    "Free": (HodgkinHuxley(), "I"),
    "Under washout control": (nc.ClosedLoop(HodgkinHuxley(), 0, Washout()), "plant.I"),
}
figure, axes = plt.subplots(
    2, 2, figsize=(12, 6), sharex=True, sharey="row", height_ratios=(2, 1), layout="constrained"
)
for (title, (system, path)), column in zip(cases.items(), axes.T, strict=True):
    diagram = nc.analysis.cycles(system, path, (0, 200))
    print(f"{title}\n{diagram}\n")
    diagram.plot(ax=column)
    column[0].set_title(title, pad=36)
figure.savefig("washout_diagram.png")
