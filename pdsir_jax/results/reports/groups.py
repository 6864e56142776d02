"""What a fit found and assumed about its groups, in sentences."""

import numpy as np
import pandas as pd

from pdsir_jax.data.groups import TOTAL, listed
from pdsir_jax.model.parts.groups import SUSCEPTIBILITY
from pdsir_jax.results.group_figures import group_table
from pdsir_jax.results.phrases import estimate, number, ranged
from pdsir_jax.results.record import Record
from pdsir_jax.results.streams import infections


def group_findings(record: Record) -> list[str]:
    """Who was hit hardest, and who spread it most. Without groups there is nothing to say."""
    if not record.data.groups or record.data.susceptible is None:
        return []
    table = group_table(record)
    own = table.drop(index=TOTAL)

    def percent(figure: str, name: str) -> str:
        ends = table.loc[name, [f"{figure}_{end}" for end in ("lower", "median", "upper")]]
        return ranged(*100 * ends, unit="%")

    share = f"the {infections(record)} since the start over the population"
    attack = f"The attack rate, {share}, is {percent('attack_rate', TOTAL)}."
    if len(own) == 1:
        return [attack]
    lowest, *_, highest = _ordered(own["attack_rate_median"])
    sentences = [
        f"{attack} By group it goes from {percent('attack_rate', lowest)} in {lowest!r} to "
        f"{percent('attack_rate', highest)} in {highest!r}."
    ]
    if table.loc[TOTAL, "onward_share_median"]:
        main = _ordered(own["onward_share_median"])[-1]
        size = own["population"][main] / own["population"].sum()
        sentences.append(
            f"The group {main!r}, which is {number(100 * size)}% of the population, caused the "
            f"largest share of the onward infections: {percent('onward_share', main)}."
        )
    if "between" in record.posterior:
        share = estimate(100 * record.posterior["between"].values, "%")
        sentences.append(f"The share of contacts that are made regardless of group is {share}.")
    return sentences


def _ordered(values: pd.Series) -> list[str]:
    return list(values.index[np.argsort(values.to_numpy(), kind="stable")])


def group_assumptions(record: Record) -> list[str]:
    """How two or more groups mix, differ and begin."""
    data, model = record.data, record.model
    if len(data.groups or ()) < 2:
        return []
    if SUSCEPTIBILITY.name in model.priors:
        alike = (
            f"Each group's susceptibility is estimated, relative to that of {data.groups[0]!r}. In "
            "all else, such as the periods and the reporting, the groups are alike."
        )
    else:
        alike = "The groups are alike in susceptibility, in the periods and in the reporting."
    sentences = [
        f"There are {len(data.groups)} groups: {listed(data.groups)}. {_contacts(record)}",
        alike,
    ]
    if data.infectious is None:
        sentences.append(
            "The prior on the number infectious at the start is on their total. Before seeing the "
            "counts, each of them is in a group with a chance in proportion to its size."
        )
    return sentences


def _contacts(record: Record) -> str:
    between = record.model.between
    if record.model.contacts is not None:
        return "They mix as the given contact matrix says, which is taken as exact and constant."
    if between is None:
        return "They mix evenly: everyone is as likely to meet anyone, of whatever group."
    share = f"{number(100 * between)}%" if isinstance(between, float) else "an estimated share"
    return (
        f"Of a person's contacts, {share} (between) are with anyone in the whole population, and "
        "the rest with their own group."
    )
