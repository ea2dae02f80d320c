import time


def best_times(*works, rounds=15):
    """The least time of each, taken in turns, so that a busy spell on the machine hits all alike."""
    best = [float("inf")] * len(works)
    for _ in range(rounds):
        for number, work in enumerate(works):
            started = time.perf_counter()
            work()
            best[number] = min(best[number], time.perf_counter() - started)
    return best
