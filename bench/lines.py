"""How often ``scan`` reads the lines of stock sketches rightly, in random poses."""

from bench.measuring import print_table
from tests.drivers.lines.test_guess import trial
from tests.support.boards import CASES, OTHERS

POSES = 200


def main() -> None:
    rows = []
    for layout in (*CASES, *OTHERS):
        errors_deg = trial(layout, POSES)
        rows.append([layout, f"{POSES - len(errors_deg)} of {POSES}", f"{max(errors_deg):.2f}°"])
    print_table(["Layout", "Cannot tell", "Worst error of the rest"], rows)


if __name__ == "__main__":
    main()
