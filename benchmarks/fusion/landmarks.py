"""Landmark sensors on public recordings: without ids, with misread ids, and with ranges alone."""

from collections.abc import Iterator
from statistics import mean

from benchmarks.fusion._runs import bound_row, score
from benchmarks.table import Row


def rows() -> Iterator[Row]:
    woods = score("woods", "woods")
    yield Row(
        "woods, without ids", "real", "2.8 cm RMSE", f"{100 * woods.rmse_m:.2f} cm", woods.rmse_m <= 0.028
    )
    yield Row("woods, truth in the 95% ellipse", "real", "85%", f"{woods.inside:.0%}", woods.inside >= 0.85)
    yield bound_row("woods", [woods])

    robots = [score(f"mrclam6/robot{number}", "mrclam") for number in range(1, 6)]
    usual_m, worst_m = mean(it.rmse_m for it in robots), max(it.rmse_m for it in robots)
    yield Row("mrclam6, mean of five robots", "real", "0.15 m RMSE", f"{usual_m:.3f} m", usual_m <= 0.15)
    yield Row("mrclam6, worst robot", "real", "0.26 m RMSE", f"{worst_m:.3f} m", worst_m <= 0.26)
    yield Row("mrclam6, truth in the 95% ellipse", "real", "", f"{mean(it.inside for it in robots):.0%}")
    yield bound_row("mrclam6", robots)

    plaza = score("plaza2", "plaza")
    yield Row("plaza2, ranges alone", "real", "0.45 m RMSE", f"{plaza.rmse_m:.3f} m", plaza.rmse_m <= 0.45)
    yield Row("plaza2, truth in the 95% ellipse", "real", "", f"{plaza.inside:.0%}")
    yield bound_row("plaza2", [plaza])
