"""A fit's figures by name."""

from matplotlib.figure import Figure

from epivsi.errors import InputError
from epivsi.report._maps import count_maps, rate_maps
from epivsi.report._path import path_figure
from epivsi.report._series import fit_figure, main_series, rates_figure, shown_rates
from epivsi.results import Fit


def plot_fit(fit: Fit, kind: str, region: str = "all", name: str | None = None) -> Figure:
    """See `Fit.plot`."""
    if kind in ("maps", "rate_maps") and fit.boundaries is None:
        raise InputError("Maps need a fit with boundaries.")
    if name is not None and kind in ("fit", "rates", "path"):
        raise InputError(f"name chooses what a map shows. Leave it out for the figure {kind!r}.")
    match kind:
        case "fit":
            return fit_figure(fit, _region_id(fit, region))
        case "rates":
            return rates_figure(fit, _region_id(fit, region))
        case "path" if fit.summary.get("elimination"):
            return path_figure(fit.summary["elimination"])
        case "maps":
            return count_maps(fit, _one_of(list(fit.errors.index), name or main_series(fit)))
        case "rate_maps" if fields := fit.summary.get("field_rates"):
            return rate_maps(fit, _one_of(shown_rates(fit.rates), name or fields[0]))
    raise InputError(
        f"This fit has no figure {kind!r}. There are 'fit' and 'rates'; 'path' after an "
        "elimination; 'maps' with boundaries; and 'rate_maps' with rate fields."
    )


def _region_id(fit: Fit, region: str) -> str:
    """A region is given by its id, or by a name that no other has."""
    ids, names = {"all", *fit.fitted["region"].unique()}, fit.summary.get("region_names", {})
    found = [region] if region in ids else [i for i in ids if names.get(i) == region]
    if len(found) != 1:
        example = min(found or ids)
        raise InputError(f"The fit has no one region {region!r}. Use an id like {example!r}.")
    return found[0]


def _one_of(names: list[str], name: str) -> str:
    if name not in names:
        raise InputError(f"This fit has no map of {name!r}. Use one of {', '.join(names)}.")
    return name
