"""``python -m bench stories [COUNT [FIRST_SEED]]``: random stories, and which of them break an invariant."""

import argparse
import logging
import sys
import time
from collections import Counter

from bench.measuring import print_table
from tests.support.stories import Foul, judge, tell, write_story

STATES = ("still", "disturbed", "moving")


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m bench stories")
    parser.add_argument("count", type=int, nargs="?", default=2000, help="with 1, the plot is printed too")
    parser.add_argument("first_seed", type=int, nargs="?", default=0)
    args = parser.parse_args()
    logging.disable()
    tally, failed, started = Counter(), {}, time.process_time()
    for seed in range(args.first_seed, args.first_seed + args.count):
        story = write_story(seed)
        try:
            judge(story, tally)
        except Foul as foul:
            failed.setdefault(foul.rule, []).append(seed)
            print(tell(story, foul) if args.count == 1 else f"seed {seed}: {foul}", flush=True)
        else:
            if args.count == 1:
                print(story.plot())
    passed = args.count - sum(map(len, failed.values()))
    print(f"\n{passed} of {args.count} stories pass, in {time.process_time() - started:.0f} s of CPU time.\n")
    rows = []
    for state in STATES:
        inside, judged = tally.pop(f"{state} inside", 0), tally.pop(f"{state} with an attitude", 0)
        rows.append([state, tally.pop(state, 0), f"{inside / max(judged, 1):.1%}"])
    print_table(["State", "Entries", "Inside both bounds, with no excuses"], rows)
    print_table(["Also seen", "Times"], sorted(tally.items()))
    if failed:
        rows = [[rule, len(seeds), " ".join(map(str, seeds[:10]))] for rule, seeds in failed.items()]
        print_table(["Broken rule", "Stories", "First seeds"], rows)
        sys.exit("To read a story, run python -m bench stories 1 SEED")


if __name__ == "__main__":
    main()
