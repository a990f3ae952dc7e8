"""What series show of themselves, whatever they are called: when they flow, and how they relate."""

import re
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from functools import cached_property, reduce
from itertools import combinations, permutations

import numpy as np
import pandas as pd

from ...arrays import Array
from ..times.dates import DAY
from .units import Unit, unit_in

FEW = 12  # One meter's export has no more columns. Among more, some homes resemble each other by chance.
_NIGHT_HOURS = (21, 22, 23, 0, 1, 2, 3)
_GENTLE = 0.7  # A flow that begins and ends below this share of its median fades in and out.


def is_counter(values: Array) -> bool:
    """Whether readings in the order of their times rise again and again, and hardly ever fall."""
    rises = np.diff(values)
    ups, downs = (rises > 0).sum(), (rises < 0).sum()
    return bool(len(rises) >= 20 and downs < 0.02 * len(rises) and ups > 4 + 10 * downs)


def _share(values: Array, local: Array, hours: Collection[int]) -> float:
    """The part of a series' flow in these hours of the day. NaN without flow, or without those hours."""
    within, flow = np.isin(local % DAY // 3600, list(hours)), np.fmax(values, 0)
    return flow[within].sum() / flow.sum() if within.any() and flow.any() else np.nan


def _around_noon(values: Array, local: Array) -> bool:
    return _share(values, local, _NIGHT_HOURS) < 0.01 and _share(values, local, range(10, 17)) > 0.5


def is_sunny(values: Array, local: Array) -> bool:
    """Whether a series flows only by day, and rises and sets like the sun. A shop opens and shuts."""
    return _around_noon(values, local) and _fades(np.where(values > 0.01 * np.nanmax(values), values, 0))


def _fades(values: Array) -> bool:
    on = values > 0
    edges = on & ~(np.r_[True, on[:-1]] & np.r_[on[1:], True])
    return bool(edges.any() and values[edges].mean() < _GENTLE * np.median(values[on]))


def _rises(readings: pd.Series) -> pd.Series:
    """A counter's rise after each reading, but for those beside a fall. What is no counter stays as it is."""
    rises = readings.diff().shift(-1)
    falls = rises < 0
    return rises[falls.rolling(3, 1, center=True).sum() == 0].dropna() if falls.mean() < 0.1 else readings


@dataclass(frozen=True, eq=False)
class Flows:
    """Series side by side. The index is local time in seconds, and a counter stands as its rises."""

    frame: pd.DataFrame
    decimals: dict[str, int]  # how finely each is written
    counters: bool

    @classmethod
    def of(cls, series: dict[str, tuple[Array, Array]], cumulative: bool | None) -> "Flows":
        """From each series' local times and values, in any order."""
        known = {name: pd.Series(values, local).dropna() for name, (local, values) in series.items()}
        known = {name: values.sort_index(kind="stable") for name, values in known.items()}
        decimals = {
            name: next((k for k in range(6) if np.allclose(v.round(k), v, rtol=0, atol=1e-9)), 6)
            for name, v in ((name, values.to_numpy()[:1000]) for name, values in known.items())
        }
        if cumulative is None:
            cumulative = any(is_counter(values.to_numpy()) for values in known.values())
        if cumulative:
            known = {name: _rises(values) for name, values in known.items()}
        frame = pd.DataFrame(
            {name: values.groupby(level=0, sort=False).sum() for name, values in known.items()}
        )
        return cls(frame.sort_index(), decimals, cumulative)

    @cached_property
    def _local(self) -> Array:
        return self.frame.index.to_numpy(np.int64)

    @cached_property
    def _held(self) -> dict[str, Array]:
        """Each value until the next is due, and then 0. Stamps out of step thus do not take turns."""
        held = {}
        for name in self.frame:
            own = self.frame[name].dropna()
            due = int(np.median(np.diff(own.index))) - 1 if len(own) > 1 else 0
            held[name] = own.reindex(self.frame.index, method="ffill", tolerance=due).to_numpy(
                float, na_value=0
            )
        return held

    def _values(self, *names: str) -> Array:
        return reduce(np.add, (self._held[name] for name in names))

    def sunny(self, name: str) -> bool:
        """Whether this looks like PV or an export."""
        return is_sunny(self._values(name), self._local) and not self._of_both_signs(name)

    def _overlap(self, one: Array, other: Array) -> float:
        """The share of the rarer one's time in which both flow."""
        return ((one > 0) & (other > 0)).sum() / max(min((one > 0).sum(), (other > 0).sum()), 1)

    def take_turns(self, names: Collection[str], other: str) -> bool:
        """Whether the sum of ``names`` and another series share out the time. Chargers leave most idle."""
        one, two = self._values(*names), self._values(other)
        shares = (one > 0).mean(), (two > 0).mean()
        return bool(min(shares) > 0.04 and sum(shares) > 0.4 and self._overlap(one, two) < 0.15)

    def partners(self, names: list[str], others: list[str]) -> list[str]:
        """The ``others`` that take turns with ``names``, or with each other and do not add up to one."""
        others = [other for other in others if not self.sunny(other)]
        found = [other for other in others if self.take_turns(names, other)]
        for pair in combinations(others, 2):
            if self.take_turns(pair[:1], pair[1]) and all(
                self._likeness(name, *pair) < 0.9 for name in names
            ):
                found += pair
        return list(dict.fromkeys(found))

    def _likeness(self, one: str, *others: str) -> float:
        """The correlation of a series with the sum of others, and 0 if either does not vary."""
        pair = self._values(one), self._values(*others)
        return float(np.corrcoef(pair)[0, 1]) if all(np.ptp(values) > 0 for values in pair) else 0.0

    @cached_property
    def _varying(self) -> list[str]:
        return [name for name in self.frame if self.frame[name].max() > self.frame[name].min()]

    @cached_property
    def _hourly(self) -> pd.DataFrame:
        return self.frame.groupby(self._local // 3600).mean()

    @cached_property
    def _steady(self) -> list[str]:
        """The series that change little from hour to hour, as a temperature does and few households."""
        hourly = self._hourly
        calm = hourly.diff().std() < np.maximum(0.15 * hourly.mean(), 0.4 * hourly.std())
        return list(hourly.columns[calm & (hourly.min() > 0)])

    def _lively(self, names: Collection[str]) -> list[str]:
        return [name for name in names if name in self._varying and name not in self._steady]

    def _rounded_apart(self, name: str, others: Collection[str]) -> bool:
        usual = {self.decimals[other] for other in others if self.frame[other].nunique() > FEW}
        return bool(usual) and self.decimals[name] not in usual

    def _stands_out(self, name: str, names: Collection[str]) -> bool:
        """Whether a series is a code or another quantity. A large and steady one may be just a building."""
        own, whole = self.frame[name], self.decimals[name] == 0
        others = [other for other in names if other != name]
        if unit_in(name, False) or not own.min() > 0 or not (whole or name in self._steady):
            return False
        constant, lively = name not in self._varying, self._lively(others)
        usual = [self._values(other) for other in (others if constant else lively) if other in self._varying]
        times = [own.mean() / values[values > 0].mean() for values in usual if values.max() > 0] or [0]
        if constant or (name in self._steady and min(times) > 100):
            return bool(min(times) > 100 or (whole and max(times) > 10))
        creeps = name in self._steady and self._hourly[name].diff().std() < 0.7 * self._hourly[name].std()
        if self._rounded_apart(name, lively):
            return bool(creeps or own.nunique() <= 3)
        neighbours = any(self._likeness(*pair) < 0.9 for pair in combinations(lively, 2))
        return bool(creeps and max(times) > 10 and not neighbours)

    def _are_community(self, names: list[str], unseen: int) -> bool:
        """Whether too many flow at all hours for one meter, with its three phases, or they are numbered."""
        shares = {name: (self._values(name) > 0).mean() for name in names}
        busy = unseen + sum(share > 0.75 for share in shares.values())
        idle = unseen + len(names) - busy
        if len({re.sub(r"\d+", "", name, count=1) for name in names}) == 1:
            return bool(busy > idle)
        # Homes seldom fill in for each other without a gap, as a meter's channels do.
        paired = any(
            (self._values(*pair) > 0).mean() > 0.99 and self._overlap(*map(self._values, pair)) < 0.3
            for pair in combinations((name for name in names if shares[name] < 0.85), 2)
        )
        return bool(busy > max(3, 2 * idle)) and not paired

    def channels(self, names: list[str], unseen: int = 0) -> Iterator[str]:
        """Why these are one meter's channels and not homes. ``unseen`` more series flow at all hours."""
        if self._are_community(names, unseen):
            return
        for one, other in combinations(names, 2):
            if self.take_turns([one], other):
                yield f"{one!r} and {other!r} take turns, like registers or directions of one meter"
        for name in filter(self.sunny, names):
            yield f"{name!r} rises and sets with the sun, like PV or an export"
        for one, other in permutations(names, 2) if len(names) <= FEW else ():
            noon, resting = self._values(one), self._values(other)
            if (
                _around_noon(noon, self._local)
                and (resting > 0).mean() > 0.5
                and self._overlap(noon, resting) < 0.6
            ):
                yield f"{one!r} flows around noon while {other!r} rests, like an export and its import"

    def quantities(self, names: list[str]) -> Iterator[str]:
        """Why some of these few columns are another quantity than the rest."""
        stated = [name for name in names if unit_in(name, False) and name in self._varying]
        for name in names:
            if self._stands_out(name, names):
                yield f"{name!r} is steady and unlike the others, like an id, a voltage or a temperature"
            if self._of_both_signs(name) and not all(map(self._of_both_signs, names)):
                yield f"{name!r} falls well below zero"
            rest = [other for other in names if other != name and self._values(other).any()]
            if len(rest) > 1 and self._is_sum(name, rest) and self._likeness(*rest[:2]) < 0.99:
                yield f"{name!r} is the sum of the others"
            if name in self._lively(names) and self._rounded_apart(name, stated) and self._far(name, stated):
                yield f"{name!r} states no unit, and is unlike the columns that do"
        for one, other in combinations(names, 2):
            if self.decimals[one] != self.decimals[other] and 0.9 < self._likeness(one, other) < 1 - 1e-9:
                yield f"{one!r} and {other!r} move together but are rounded apart, like energy and its cost"

    def _of_both_signs(self, name: str) -> bool:
        return bool(self.frame[name].min() < -0.05 * self.frame[name].max() < 0)

    def _is_sum(self, name: str, parts: list[str]) -> bool:
        total = self._values(name)
        return bool(np.ptp(total) > 0 and np.abs(total - self._values(*parts)).sum() < 0.01 * total.sum())

    def doubts(self, names: list[str]) -> Iterator[tuple[str, str]]:
        """What is odd in a home, though a home may be so: the kind of oddity, and the series."""
        lively = self._lively(list(self.frame))
        for name in names:
            unlike = name not in self._varying or self._far(name, lively) or self._rounded_apart(name, lively)
            if _share(self._values(name), self._local, _NIGHT_HOURS) < 0.01:
                yield "flows only by day", name
            elif lively and name not in lively and unlike:
                yield "hardly varies", name
            elif self.frame.shape[1] > 1 and 0 < (self._values(name) > 0).mean() < 0.05:
                yield "hardly flows", name
        for one, other in combinations(names, 2):
            if self.take_turns([one], other):
                yield "takes turns with another", other
            elif len(names) <= FEW and self._likeness(one, other) > 0.9:
                yield "is nearly in proportion to another", other

    def _far(self, name: str, others: list[str]) -> bool:
        return not any(mean / 5 < self.frame[name].mean() < 5 * mean for mean in self.frame[others].mean())

    def drawn(self, foreign: Collection[str]) -> list[str]:
        """The series that add up to what one meter draws, if every other is accounted for, or else none.

        ``foreign`` are those whose names suggest another quantity.
        """
        names = [name for name in self.frame if self._values(name).any()]
        names = [n for n in names if n in self._varying or not self._stands_out(n, names)]
        names = [
            name
            for name in names
            if name not in foreign
            or (
                any(self.take_turns([name], other) for other in names)
                and not any(self._likeness(name, other) > 0.9 for other in names if other not in foreign)
            )
        ]
        sunny = list(filter(self.sunny, names))
        kept = [name for name in names if name not in sunny]
        if not kept or (total := self._values(*kept)).min() < 0 or any(map(self._by_daylight, kept)):
            return []
        # An import fades as its export begins, at a time that shifts. A register is switched, by the clock.
        if sunny:
            export = self._values(*sunny)
            apart = self._overlap(total, export) < 0.5 and (total + export > 0).mean() > 0.97
            solar = _share(export, self._local, range(6, 20)) > 0.999 and not self._punctual(sunny[0])
            accounted = len(sunny) == 1 and apart and solar and _fades(total)
        else:
            accounted = len(kept) == 1 or not any(_fades(self._values(name)) for name in kept)
        return kept if accounted and all(self._by_clock(*pair) for pair in combinations(kept, 2)) else []

    def _by_daylight(self, name: str) -> bool:
        values = self._values(name)
        return _around_noon(values, self._local) or _share(values, self._local, range(6, 19)) > 0.99

    def _punctual(self, name: str) -> bool:
        """Whether a series rests for whole days, or mostly begins or ends at one time, as a register does."""
        on = self._local[self._values(name) > 0]
        days = pd.Series(on % DAY).groupby(on // DAY)
        return days.ngroups < 0.8 * (np.ptp(self._local) + 1) / DAY or any(
            times.value_counts().max() > max(2, 0.8 * len(times)) for times in (days.min(), days.max())
        )

    def _by_clock(self, one: str, other: str) -> bool:
        """Whether two series flow in different hours of the week's working days, Saturdays and Sundays."""
        slot = self._local % DAY // 900 + 96 * np.maximum((self._local // DAY + 3) % 7 - 4, 0)
        counts = [np.bincount(slot, self._values(name) > 0) for name in (one, other)]
        return bool(np.minimum(*counts).sum() < 0.15 * min(map(np.sum, counts)))

    def has_twin(self, name: str) -> bool:
        """Whether another series has the same total, as the same energy at another resolution has."""
        totals = self.frame.sum()
        return bool(totals[name] and np.isclose(totals, totals[name], 1e-3).sum() > 1)

    def described(self, name: str, unit: Unit | None, price: bool) -> str:
        """A series' total and the hours in which it flows, or a price's mean and range."""
        values = self.frame[name].dropna()
        if values.empty or (values.nunique() == 1 and not price):
            return "no values" if values.empty else f"always {values.iloc[0]:.15g}"
        if price:
            return f"mean {values.mean():.5g}, from {values.min():.5g} to {values.max():.5g}"
        step = np.median(np.diff(values.index))
        total = values.sum() * (unit.factor * (1 if unit.energy else step / 3600) if unit else 1)
        hours = (values.clip(lower=0).groupby(values.index % DAY // 3600).sum()).reindex(
            range(24), fill_value=0
        )
        on = (hours > 0.002 * hours.sum()).to_numpy()
        starts, ends = np.flatnonzero(on & ~np.roll(on, 1)), np.flatnonzero(on & ~np.roll(on, -1)) + 1
        spans = zip(starts, np.roll(ends, -1) if on[0] and on[-1] else ends, strict=True)
        when = (
            "at all hours" if on.all() else ", ".join(f"{a}:00-{b}:00" for a, b in spans) or "never above 0"
        )
        notes = {
            "like PV or an export": self.sunny(name),
            "of both signs, like a net exchange or a temperature": self._of_both_signs(name),
            "as much as another": self.has_twin(name),
            f"every {step / 60:g} min": step != np.median(np.diff(self._local)),
        }
        amount = f"{'rises by' if self.counters else 'total'} {total:,.3f}"
        amount += "" if unit is None else " kWh" + f" from {unit.name}" * (unit.name != "kWh")
        return ", ".join([amount, when, *(note for note, holds in notes.items() if holds)])
