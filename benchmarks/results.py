from typing import NamedTuple


class Result(NamedTuple):
    what: str
    figures: str
    target: str
    is_met: bool | None

    def __str__(self) -> str:
        verdict = {True: "yes", False: "NO", None: ""}[self.is_met]
        return f"| {self.what} | {self.figures} | {self.target} | {verdict} |"


HEADER = "| What | Measured | Target | Met |\n| --- | --- | --- | --- |"


def at_least(what: str, rate: float, base_rate: float, target: float) -> Result:
    ratio = rate / base_rate
    figures = f"**{ratio:.2f}** ({rate:,.0f} against {base_rate:,.0f} a second)"
    return Result(what, figures, f"≥ {target}", ratio >= target)


def at_most(what: str, value: float, base: float, unit: str, target: float) -> Result:
    figures = f"**{value / base:.2f}** ({value:,.1f} against {base:,.1f} {unit})"
    return Result(what, figures, f"≤ {target}", value / base <= target)


def under(what: str, value: float, unit: str, target: float) -> Result:
    return Result(what, f"**{value:,.1f} {unit}**", f"< {target} {unit}", value < target)


def for_the_record(what: str, value: float, unit: str) -> Result:
    return Result(what, f"**{value:,.1f} {unit}**", "none", None)
