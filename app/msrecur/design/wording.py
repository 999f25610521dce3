"""A size run's answer in a sentence or two."""

import pandas as pd

from msrecur.models.catalogue import MODELS


def headline(sizes: pd.DataFrame) -> list[str]:
    if sizes.empty:
        return []
    if sizes["scenario"].isna().all():
        row = sizes.iloc[0]
        size = f"{row['events']:,} first events" if row["model"] == "schoenfeld" else ""
        if pd.notna(row["subjects"]):
            size = f"{row['subjects']:,} subjects" + (f" with {size}" if size else "")
        return [f"{size} give {row['power']:.1%} power for a ratio of {row['ratio']:g}. Design: {row['design']}."]
    sentences = []
    for scenario, rows in sizes.groupby("scenario", sort=False):
        by_model = {row["model"]: row for row in rows.to_dict("records")}
        savings = [
            f"{MODELS[model].title if model == 'lwyy' else 'NB'} needs {abs(row['saving']):.1%} "
            f"{'fewer' if row['saving'] >= 0 else 'more'} subjects than Cox ({row['subjects']:,} against "
            f"{by_model['cox']['subjects']:,}; saving {row['saving_lower']:.1%} to {row['saving_upper']:.1%})"
            for model in ("lwyy", "nb")
            for row in [by_model[model]]
        ]
        sentences.append(
            f"{scenario}: {savings[0]}, and {savings[1]}. This holds for: {by_model['cox']['design']}, "
            f"and a rate ratio of {by_model['lwyy']['ratio']:.3f}."
        )
    return sentences
