"""Constraints on transmit powers. The program has energies, so `power <= c` is `energy <= c * time`."""

import math
from dataclasses import dataclass
from typing import Any

from wpccn.conic.draft import Draft, Inequality, Origin, Slot, SourceColumns
from wpccn.models.reader.cones import ADDS_POWER
from wpccn.models.reader.forms import ONE, Form, Power, Unreadable


@dataclass(slots=True)
class Range:
    """The powers that a link may have while it is in use."""

    least: float = 0.0
    most: float = math.inf


class Powers:
    def __init__(self, draft: Draft) -> None:
        self._draft = draft
        self.ranges = {slot: Range() for slot in draft.slots()}
        self._source_of = {slot: source for source in draft.sources for slot in source.slots}
        # Lower limits that hold only while the link is in use, with the constraint that set each.
        self._conditional: dict[Slot, list[tuple[Inequality, Any]]] = {}

    def limit(self, slot: Slot, weight: float, limit: float, origin: Origin | None = None) -> Inequality:
        """`weight * power <= limit`, for a link in use."""
        powers, watts = self.ranges[slot], limit / weight
        if weight > 0:
            powers.most = min(powers.most, watts)
        else:
            powers.least = max(powers.least, watts)
        terms = {slot.energy: weight} | ({slot.time: -limit} if limit else {})
        self._draft.rows.append(Inequality(terms, 0.0, origin and origin._replace(column=slot.time)))
        return self._draft.rows[-1]

    def always(self, slot: Slot, weight: float, limit: float, origin: Origin | None = None) -> None:
        """`weight * power <= limit`, whether or not the link is in use."""
        self.limit(slot, weight, limit, origin)
        if limit < 0 and slot.is_on_off:
            self._draft.rows.append(Inequality(dict.fromkeys(slot.indicator_columns, -1.0), -1.0))

    @staticmethod
    def on_off_link(form: Form, limit: float) -> Slot | None:
        """The link that this constraint keeps silent unless it is in use, as (5c) and (5d) do."""
        powers = [key for key in form if isinstance(key, Power)]
        if len(powers) == 1 and powers[0].gain is None and form[powers[0]] > 0 >= limit - form.get(ONE, 0.0):
            slot = powers[0].slot
            if form.keys() - {powers[0], ONE} <= set(slot.indicator_columns) and len(form.keys() - {ONE}) > 1:
                return slot
        return None

    def require(self, form: Form, limit: float, origin: Origin) -> None:
        """A constraint on one power, or on the powers and the b of one source, which uses one route."""
        limit -= form.get(ONE, 0.0)
        weights = {key.slot: a for key, a in form.items() if isinstance(key, Power) and key.gain is None}
        others = {
            key: a
            for key, a in form.items()
            if key is not ONE and not (isinstance(key, Power) and key.gain is None)
        }
        slot = next(iter(weights), None)
        source = self._source_of.get(slot) if slot else None
        if slot and len(weights) == 1 and not others:
            self.always(slot, weights[slot], limit, origin)
        elif (
            slot
            and len(weights) == 1
            and slot.is_on_off
            and list(others) == slot.indicator_columns[:1] == slot.indicator_columns
        ):
            if limit < 0:
                self._draft.rows.append(Inequality({slot.indicator_columns[0]: -1.0}, -1.0))
            self._in_use(slot, weights[slot], limit - others[slot.indicator_columns[0]], origin)
        elif source and self._is_own(source, weights, others):
            self._by_route(source, weights, others, limit, origin)
        elif (
            slot
            and self.on_off_link(form, limit + form.get(ONE, 0.0))
            and limit == 0
            and self._never_binds(slot, weights[slot], others)
        ):
            self._draft.on_off[slot.energy] = list(others)
        else:
            raise Unreadable(ADDS_POWER)

    def require_if(self, form: Form, limit: float, indicator: int) -> None:
        """Within a disjunct, only an upper limit on one power is linear in energy and time."""
        limit -= form.get(ONE, 0.0)
        [(key, weight), *others] = [(key, a) for key, a in form.items() if key is not ONE]
        if others or key.gain is not None or weight < 0 or limit < 0 or self.ranges[key.slot].least:
            raise Unreadable("in a disjunct, write a power's limits on its energy, as energy >= watts * time")
        terms = {key.slot.energy: weight} | ({key.slot.time: -limit} if limit else {})
        self._draft.indicators.append(Inequality(terms, 0.0, None, indicator))

    def _never_binds(self, slot: Slot, weight: float, others: Form) -> bool:
        return all(-a / weight >= self.ranges[slot].most * (1 - 1e-12) for a in others.values())

    def _is_own(self, source: SourceColumns, weights: dict[Slot, float], others: Form) -> bool:
        is_own = all(self._source_of.get(slot) is source and slot.is_on_off for slot in weights)
        return is_own and source.has_one_route and others.keys() <= set(source.routes)

    def _by_route(
        self, source: SourceColumns, weights: dict[Slot, float], others: Form, limit: float, origin: Origin
    ) -> None:
        slots = {slot.indicator_columns[0]: slot for slot in weights}
        for route in source.routes:
            room = limit - others.get(route, 0.0)
            if route in slots:
                self._in_use(slots[route], weights[slots[route]], room, origin)
            elif room < 0:
                self._draft.upper[route] = 0.0
        if limit < 0:
            self._draft.rows.append(Inequality(dict.fromkeys(source.routes, -1.0), -1.0))

    def _in_use(self, slot: Slot, weight: float, limit: float, origin: Origin) -> None:
        if weight > 0 > limit:
            self._draft.upper[slot.indicator_columns[0]] = 0.0
        elif weight > 0 or limit < 0:
            row = self.limit(slot, weight, limit, origin)
            if weight < 0:
                self._conditional.setdefault(slot, []).append((row, origin.constraint))

    def finish(self) -> Any:
        """Ban each link whose range is empty. Returns a constraint that could not be honoured, if any.

        `energy >= c * time` also denies an unused link any time. That is harmless unless time is wanted.
        """
        draft = self._draft
        for slot, powers in self.ranges.items():
            if powers.least > powers.most * (1 + 1e-12):
                is_optional = slot in self._conditional or (slot.is_on_off and powers.most >= 0)
                draft.rows.append(
                    Inequality(dict.fromkeys(slot.indicator_columns, 1.0), 0.0)
                    if is_optional
                    else Inequality({}, -1.0)
                )
        if not self._conditional:
            return None
        own = [{slot.time, slot.energy} for slot in self._conditional]
        rows = [
            draft.cost,
            *(
                row.terms
                for row in draft.rows + draft.indicators
                if len(row.terms) != 2 or row.terms.keys() not in own
            ),
        ]
        wanted = {column for terms in rows for column, a in terms.items() if a < 0}
        unmet = [
            entry
            for slot, entries in self._conditional.items()
            if slot.time in wanted or draft.lower[slot.time] > 0
            for entry in entries
        ]
        for row, _ in unmet:
            row.terms.clear()
        return unmet[0][1] if unmet else None
