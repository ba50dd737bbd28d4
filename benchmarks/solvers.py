"""Our solver against its peers at equal accuracy: one cell and many, mild and stiff, one thread and all."""

import functools
import time
from concurrent.futures import ThreadPoolExecutor

from asymptotics import CorrectedMap, LimitMap, cell_to_map
from benchmarks import problems as posed
from benchmarks.contest import ACCURACY, BEATS, OURS, PEERS, Score, loosest, ours, score, solver, warmed
from benchmarks.timing import best_seconds, side_by_side
from ionic import ODE, Schedule
from ionic.numerics.compiling import thread_count

TAU_OUTS = (3.0, 3e-2, 3e-4)
DEFAULT = "ours, default"
_TIMED_IN_TURNS = 2e-3  # s a beat; for a slower solver, the time of its one run is close enough


def contest(title: str, problems: list[posed.Problem]) -> float:
    """Print a table. Returns our cost a beat."""
    print(f"\n{title}")
    scores: dict[str, Score] = {}
    for name in (OURS, *PEERS):
        if len(problems) == 1 and name.endswith("batch"):
            continue
        try:
            found = loosest(warmed(name), problems)
        except ImportError as error:
            print(f"  {name} is missing: {error}")
            continue
        if found:
            scores[name] = found
        else:
            print(f"  {name} is not within {ACCURACY:g} ms at any tolerance")
    scores[DEFAULT] = score(ours, problems, ACCURACY, BEATS)
    seconds = {name: found.seconds for name, found in scores.items()}
    close = {name: own.run for name, own in scores.items() if own.seconds / own.beats < _TIMED_IN_TURNS}
    seconds |= side_by_side(close, 4, time.process_time)
    cost = {name: seconds[name] / found.beats for name, found in scores.items()}
    print(f"  {'solver':16}{'tolerance':>10}{'error (ms)':>12}{'µs a beat':>12}{'over ours':>11}{'beats':>7}")
    for name in sorted(cost, key=cost.__getitem__):
        tolerance, error, *_ = scores[name]
        timing = f"{1e6 * cost[name]:12.2f}{cost[name] / cost[OURS]:11.1f}"
        print(f"  {name:16}{tolerance:10.1e}{error:12.1e}{timing}{scores[name].beats:7}")
    return cost[OURS]


def threads(problems: list[posed.Problem]) -> None:
    count, many = thread_count(None), problems * 8
    runs = {n: ours(many, ACCURACY, BEATS, n) for n in (1, count)}
    seconds = side_by_side(runs, 3)
    print(
        f"\n{count} threads are {seconds[1] / seconds[count]:.2f} times as fast as one, on {len(many)} cells"
    )
    try:
        jobs = [solver("NumbaLSODA")([problem], 1e-7, 20) for problem in problems]
    except ImportError:
        return

    def spread(workers: int) -> None:
        with ThreadPoolExecutor(workers) as pool:
            list(pool.map(lambda job: job(), jobs))

    seconds = side_by_side({n: functools.partial(spread, n) for n in (1, count)}, 3)
    print(f"NumbaLSODA gains {seconds[1] / seconds[count]:.2f} times; the other peers hold Python's lock")


def maps(problem: posed.Problem) -> None:
    cell, schedule = problem.cell, Schedule.periodic(problem.bcl, 20_000)
    print(f"\nOne cell, {len(schedule):,} beats, default tolerance")
    cost = {}
    for model in (ODE(cell), CorrectedMap(cell), LimitMap(cell), cell_to_map(cell)):
        run = functools.partial(model.pace, schedule, model.orbit(problem.bcl).state)
        cost[model.name] = best_seconds(run, 0.3) / len(schedule)
        print(f"  {model.name:10}{1e6 * cost[model.name]:8.3f} µs, 1/{cost['ode'] / cost[model.name]:.0f}")


def main() -> None:
    for title, pose in (("One cell", posed.one_cell), (f"{posed.SWEEP_SIZE} cells that differ", posed.sweep)):
        costs = [
            contest(f"{title}, tau_out = {tau_out:g}, one thread", pose(tau_out)) for tau_out in TAU_OUTS
        ]
        print(f"\nThe stiffest costs us {costs[-1] / costs[0]:.2f} times as much as the mildest")
    threads(posed.sweep(TAU_OUTS[0]))
    maps(*posed.one_cell(TAU_OUTS[0]))


if __name__ == "__main__":
    main()
