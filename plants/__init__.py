"""Neuron models. Each file uses only the public API, and is a template for your own."""

from neurocontrol.plants.fitzhugh_nagumo import FitzHughNagumo
from neurocontrol.plants.hindmarsh_rose import HindmarshRose
from neurocontrol.plants.hindmarsh_rose_transformed import HindmarshRoseTransformed
from neurocontrol.plants.hodgkin_huxley import HodgkinHuxley
from neurocontrol.plants.morris_lecar import MorrisLecar

__all__ = [
    "FitzHughNagumo",
    "HindmarshRose",
    "HindmarshRoseTransformed",
    "HodgkinHuxley",
    "MorrisLecar",
]
