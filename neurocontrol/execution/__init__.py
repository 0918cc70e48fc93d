"""From a system to finished trials: draws, batches, pools, pilots and progress."""
