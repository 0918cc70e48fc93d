import os
import time
from pathlib import Path

import pytest
from hypothesis import settings

# Set before anything is imported, and inherited by the processes that tests start.
os.environ.setdefault("NEUROCONTROL_CACHE", str(Path(__file__).parent.parent / "build" / "kernels"))
os.environ["MPLBACKEND"] = "Agg"

settings.register_profile("quick", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("quick")


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    import matplotlib.pyplot as plt

    plt.close("all")


@pytest.fixture(autouse=True)
def _proofs_on_processor_time(monkeypatch):
    """Keep a busy machine from using up a proof's time limit."""
    monkeypatch.setattr("neurocontrol.proofs.deadline.monotonic", time.process_time)
