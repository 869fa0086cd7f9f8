"""The manual's tables of flags and rules, from the registry. Run this module to print them."""

import re

from starwatch.estimation.states import ADVICE, HARMLESS, OFFLINE_RULES, RULES

FLAGS_HEAD = "| Flag | Warning | Meaning and cure |"
RULES_HEAD = "| Rule | Leads to | Unit | Meaning | Cure |"


def flag_table():
    rows = (f"| `{flag}` | {'no' if flag in HARMLESS else 'yes'} | {text} |" for flag, text in ADVICE.items())
    return "\n".join([FLAGS_HEAD, "|---|---|---|", *rows])


def rule_table():
    def row(name, rule):
        words = re.sub(r"\{value:(\w+)/(\w+)\}", r"{value} \1 (+) or \2 (−)", rule.words)
        words = words.format(value="*value*", limit="*limit*")
        outcome = rule.flag or ("offline" if name in OFFLINE_RULES else "moving")
        return f"| `{name}` | `{outcome}` | {rule.unit} | {words[0].upper()}{words[1:]}. | {rule.cure} |"

    return "\n".join([RULES_HEAD, "|---|---|---|---|---|", *(row(*each) for each in RULES.items())])


if __name__ == "__main__":
    print(flag_table(), rule_table(), sep="\n\n")
