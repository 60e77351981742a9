"""Numbers at age from recruits and survival, with no loop over years: in a fit, or in equilibrium.

Arrays are (season, row, age), of NumPy or PyTensor, and `xp` is the matching namespace.
"""

from typing import Any

import numpy as np

from pilchard.equations.calendar import Calendar


def accumulate(inflow: Any, kept: Any, length: int, xp: Any) -> Any:
    """x[t] = inflow[t] + kept[t - 1] x[t - 1], in log2(length) vector steps."""
    reach = 1
    while reach < length:
        inflow = xp.concatenate([inflow[:reach], inflow[reach:] + kept * inflow[:-reach]])
        kept = kept[reach:] * kept[:-reach]
        reach *= 2
    return inflow


def follow_cohorts(
    calendar: Calendar, recruits: Any, initial: Any, survival: Any, arrivals: Any, xp: Any
) -> Any:
    """One area's numbers at the start of each season, given its `survival` and any `arrivals` at its end.

    The rows are successive years, which start from `initial` numbers at the calendar's `initial_ages`.
    If those are None, each row is an equilibrium of its own. `recruits` is (row,).
    """
    seasons, birthday, ages = calendar.count, calendar.birthday, len(calendar.ages)
    years, before, equilibrium = len(calendar.years), -birthday % seasons, initial is None
    present = np.ones((seasons, 1, ages))
    present[:, 0, 0] = [calendar.has_first_age(season) for season in range(seasons)]

    def by_cycle(values: Any, padding: float) -> Any:
        """From birthday to birthday. A fit is padded at both ends with steps of no time."""
        if equilibrium:
            return values[np.roll(np.arange(seasons), -birthday)]
        ends = [np.full((count, ages), padding) for count in (before, birthday)]
        steps = xp.concatenate([ends[0], values.swapaxes(0, 1).reshape((-1, ages)), ends[1]])
        return steps.reshape((-1, seasons, ages)).swapaxes(0, 1)

    if not equilibrium and calendar.starts_with_first_age:
        recruits, initial = xp.concatenate([initial[:1], recruits]), initial[1:]
    elif not equilibrium and birthday:
        recruits = xp.concatenate([recruits, np.zeros(1)])
    # Recruits are carried unharmed from the birthday, and hidden until their season.
    kept = by_cycle(survival * present + (1 - present), 1.0)
    gained = by_cycle(xp.zeros_like(survival) if arrivals is None else arrivals, 0.0)
    over_cycle, added = kept[0], gained[0]
    for step in range(1, seasons):
        over_cycle, added = over_cycle * kept[step], added * kept[step] + gained[step]

    columns = [recruits]
    for age, older in enumerate(calendar.next_age):
        stays, joins = over_cycle[:, age], added[:, age]
        if older > age:
            survivors = columns[age] * stays + joins
            columns.append(
                survivors
                if equilibrium
                else xp.concatenate([initial[age : age + 1], survivors[:-1]])
            )
        elif older == age and equilibrium:  # which has no size if it grows faster than it dies
            columns[age] = (columns[age] + joins) / xp.where(stays < 1, 1 - stays, np.nan)
        elif older == age:
            inflow = columns[age] + xp.concatenate([np.zeros(1), joins[:-1]])
            columns[age] = accumulate(inflow, stays[:-1], years + (birthday > 0), xp)
    steps = [xp.stack(columns, axis=1)]
    for step in range(seasons - 1):
        steps.append(steps[-1] * kept[step] + gained[step])
    if equilibrium:
        return xp.stack(steps[before:] + steps[:before]) * present
    in_order = xp.stack(steps, axis=1).reshape((-1, ages))[before : before + years * seasons]
    return in_order.reshape((years, seasons, ages)).swapaxes(0, 1) * present
