"""Neuron models. Each file uses only the public API, and is a template for your own."""

from neurocontrol.plants.adex import AdEx
from neurocontrol.plants.fitzhugh_nagumo import FitzHughNagumo
from neurocontrol.plants.hindmarsh_rose import HindmarshRose
from neurocontrol.plants.hindmarsh_rose_transformed import HindmarshRoseTransformed
from neurocontrol.plants.hodgkin_huxley import HodgkinHuxley
from neurocontrol.plants.izhikevich import Izhikevich
from neurocontrol.plants.jansen_rit import JansenRit
from neurocontrol.plants.leaky_integrate_and_fire import LeakyIntegrateAndFire
from neurocontrol.plants.morris_lecar import MorrisLecar

__all__ = [
    "AdEx",
    "FitzHughNagumo",
    "HindmarshRose",
    "HindmarshRoseTransformed",
    "HodgkinHuxley",
    "Izhikevich",
    "JansenRit",
    "LeakyIntegrateAndFire",
    "MorrisLecar",
]
