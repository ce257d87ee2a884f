"""Constraints on transmit powers. The program has energies, so `power <= c` is `energy <= c * time`."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

from wpccn.conic.draft import Draft, Inequality, Linear, Origin, Slot, SourceColumns
from wpccn.models.reader.cones import ADDS_POWER
from wpccn.models.reader.forms import ONE, Form, Power, Unreadable, varying

# Two limits this close are the same, reached by different arithmetic.
_ROUNDING = 1e-12


@dataclass(slots=True)
class Range:
    """The powers that a link may have while it is in use."""

    least: float = 0.0
    most: float = math.inf


class _LeastPower(NamedTuple):
    """A lower limit that holds only while its link is in use."""

    row: Inequality
    constraint: Any


def on_off_link(form: Form, limit: float) -> Slot | None:
    """The link that `form <= limit` keeps silent unless it is in use, as (5c) and (5d) do."""
    powers = [key for key in form if isinstance(key, Power)]
    if len(powers) != 1:
        return None
    [power] = powers
    others = varying(form).keys() - {power}
    is_silent_without_them = power.gain is None and form[power] > 0 and limit - form.get(ONE, 0.0) <= 0
    if is_silent_without_them and others and others <= set(power.slot.indicator_columns):
        return power.slot
    return None


def _in_energy(slot: Slot, weight: float, limit: float) -> Linear:
    """The left side of `weight * power - limit <= 0`, times the link's time."""
    if limit:
        return {slot.energy: weight, slot.time: -limit}
    return {slot.energy: weight}


class Powers:
    def __init__(self, draft: Draft) -> None:
        self.ranges = {slot: Range() for slot in draft.slots()}
        self._draft = draft
        self._source_of = {slot: source for source in draft.sources for slot in source.slots}
        self._least_powers: dict[Slot, list[_LeastPower]] = {}

    def limit(self, slot: Slot, weight: float, limit: float, origin: Origin | None = None) -> Inequality:
        """Require `weight * power <= limit` of a link in use."""
        powers = self.ranges[slot]
        if weight > 0:
            powers.most = min(powers.most, limit / weight)
        else:
            powers.least = max(powers.least, limit / weight)
        row = Inequality(_in_energy(slot, weight, limit), 0.0, origin and origin._replace(column=slot.time))
        self._draft.rows.append(row)
        return row

    def always(self, slot: Slot, weight: float, limit: float, origin: Origin | None = None) -> None:
        """Require `weight * power <= limit`, whether or not the link is in use."""
        self.limit(slot, weight, limit, origin)
        if limit < 0 and slot.is_on_off:  # a power of 0 would not do
            self._require_any(slot.indicator_columns)

    def _require_any(self, binaries: list[int]) -> None:
        self._draft.rows.append(Inequality(dict.fromkeys(binaries, -1.0), -1.0))

    def require(self, form: Form, limit: float, origin: Origin) -> None:
        """Add a constraint on one power, or on the powers and the b of one source, which uses one route."""
        weights: dict[Slot, float] = {}
        others: Form = {}
        for key, a in varying(form).items():
            if isinstance(key, Power) and key.gain is None:
                weights[key.slot] = a
            else:
                others[key] = a
        if not weights:
            raise Unreadable(ADDS_POWER)
        room = limit - form.get(ONE, 0.0)
        slot = next(iter(weights))
        source = self._source_of.get(slot)
        has_only_its_b = len(others) == 1 and list(others) == slot.indicator_columns

        if len(weights) == 1 and not others:
            self.always(slot, weights[slot], room, origin)
        elif len(weights) == 1 and slot.is_on_off and has_only_its_b:
            [(b, on_b)] = others.items()
            if room < 0:
                self._require_any([b])
            self._in_use(slot, weights[slot], room - on_b, origin)
        elif source and self._is_on_one_source(source, weights, others):
            self._by_route(source, weights, others, room, origin)
        elif room == 0 and on_off_link(form, limit) and self._never_binds(slot, weights[slot], others):
            self._draft.on_off[slot.energy] = list(others)
        else:
            raise Unreadable(ADDS_POWER)

    def require_if(self, form: Form, limit: float, indicator: int) -> None:
        """Add a constraint within a disjunct. Only an upper limit on one power is linear there."""
        room = limit - form.get(ONE, 0.0)
        [(power, weight), *others] = varying(form).items()
        if others or power.gain is not None or weight < 0 or room < 0 or self.ranges[power.slot].least:
            raise Unreadable("in a disjunct, write a power's limits on its energy, as energy >= watts * time")
        self._draft.indicators.append(Inequality(_in_energy(power.slot, weight, room), 0.0, None, indicator))

    def _never_binds(self, slot: Slot, weight: float, on_binaries: Form) -> bool:
        """Whether any one of the binaries allows the link all the power that it may have anyway."""
        return all(-a / weight >= self.ranges[slot].most * (1 - _ROUNDING) for a in on_binaries.values())

    def _is_on_one_source(self, source: SourceColumns, weights: dict[Slot, float], others: Form) -> bool:
        has_own_powers = all(self._source_of.get(slot) is source and slot.is_on_off for slot in weights)
        return has_own_powers and source.has_one_route and others.keys() <= set(source.routes)

    def _by_route(
        self, source: SourceColumns, weights: dict[Slot, float], on_b: Form, limit: float, origin: Origin
    ) -> None:
        """On each route, only that link's power and that b are left of the constraint."""
        slots = {slot.selection: slot for slot in weights}
        for b in source.routes:
            room = limit - on_b.get(b, 0.0)
            if b in slots:
                self._in_use(slots[b], weights[slots[b]], room, origin)
            elif room < 0:
                self._draft.upper[b] = 0.0
        if limit < 0:
            self._require_any(source.routes)

    def _in_use(self, slot: Slot, weight: float, limit: float, origin: Origin) -> None:
        """Require `weight * power <= limit` only while the link is selected."""
        if weight > 0 and limit < 0:  # no power meets it
            self._draft.upper[slot.selection] = 0.0
        elif weight > 0:
            self.limit(slot, weight, limit, origin)
        elif limit < 0:
            row = self.limit(slot, weight, limit, origin)
            self._least_powers.setdefault(slot, []).append(_LeastPower(row, origin.constraint))

    def finish(self) -> Any:
        """Ban each link whose range is empty. Returns a constraint that could not be honoured, if any.

        `energy >= c * time` also denies an unused link any time. That is harmless unless time is wanted.
        """
        for slot, powers in self.ranges.items():
            if powers.least > powers.most * (1 + _ROUNDING):
                self._ban(slot)
        if not self._least_powers:
            return None
        wanted = self._wanted_columns()
        unmet = []
        for slot, limits in self._least_powers.items():
            if slot.time in wanted or self._draft.lower[slot.time] > 0:
                unmet += limits
        for limit in unmet:  # so that a lenient reading stays a relaxation
            limit.row.terms.clear()
        return unmet[0].constraint if unmet else None

    def _ban(self, slot: Slot) -> None:
        """The link cannot be in use. If its range also holds while it is idle, there is no solution."""
        can_be_idle = slot in self._least_powers or (slot.is_on_off and self.ranges[slot].most >= 0)
        if can_be_idle:
            self._draft.rows.append(Inequality(dict.fromkeys(slot.indicator_columns, 1.0), 0.0))
        else:
            self._draft.rows.append(Inequality({}, -1.0))

    def _wanted_columns(self) -> set[int]:
        """Those that lower the cost, or loosen any constraint but a limit on those links' own powers."""
        draft = self._draft
        own_limits = [{slot.time, slot.energy} for slot in self._least_powers]
        all_terms = [draft.cost]
        for row in draft.rows + draft.indicators:
            if len(row.terms) != 2 or row.terms.keys() not in own_limits:
                all_terms.append(row.terms)
        return {column for terms in all_terms for column, a in terms.items() if a < 0}
