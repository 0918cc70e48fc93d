"""A study's time against its size and the number of cores, and its memory. For Linux."""

import resource

from workloads import W1, best_time

import neurocontrol as nc

SHORT = W1.replace(switch_on=0)


def seconds(trials, workers, repeats=2):
    return best_time(
        lambda: nc.monte_carlo(SHORT, 4, trials=trials, workers=workers).trials, repeats
    )[0]


if __name__ == "__main__":
    for trials in (10_000, 100_000, 1_000_000):
        alone = seconds(trials, 1, 2)
        print(f"{trials:>9,} trials, one core: {1e6 * alone / trials:.2f} µs each")
    print(f"two cores: {alone / seconds(trials, 2):.2f} times as fast")
    print(f"peak memory: {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024:.0f} MiB")
