"""How often the review flags a planted fault, and a clean stock: `make fault-study`."""

import sys
import tempfile
from pathlib import Path

import pilchard

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from support.faults import MATCHING, clean, drifting_catchability, unreported_catch

CLEAN_SEEDS, FAULT_SEEDS = range(1, 7), range(1, 4)


def flags(stock, **checks):
    with tempfile.TemporaryDirectory() as folder:
        run = pilchard.assess(stock.write(Path(folder)), draws=1000)
    card = pilchard.review(run, **checks)["scorecard"]
    return len(card), dict(
        card.loc[card["status"].isin(["flag", "unknown"]), ["check", "figure"]].to_numpy()
    )


if __name__ == "__main__":
    for fault, check in MATCHING.items():
        for seed in FAULT_SEEDS:
            needed = {
                "peels": 5 * (fault is unreported_catch),
                "leave_out": fault is drifting_catchability,
            }
            _, found = flags(fault(seed), hindcasts=0, self_tests=0, **needed)
            print(
                fault.__name__,
                seed,
                any(name.startswith(check) for name in found),
                found,
                flush=True,
            )
    for seed in CLEAN_SEEDS:
        print("clean", seed, *flags(clean(seed), hindcasts=3, self_tests=2), flush=True)
