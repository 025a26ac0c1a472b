"""A fit's figures by name."""

from matplotlib.figure import Figure

from epivsi.errors import InputError
from epivsi.report._maps import count_maps, rate_maps
from epivsi.report._path import path_figure
from epivsi.report._series import fit_figure, rates_figure
from epivsi.results import Fit


def plot_fit(fit: Fit, kind: str, region: str = "all") -> Figure:
    regions = {"all", *fit.fitted["region"].unique()}
    if region not in regions:
        raise InputError(f"The fit has no region {region!r}. Use an id like {min(regions)!r}.")
    if kind in ("maps", "rate_maps") and fit.boundaries is None:
        raise InputError("Maps need a fit with boundaries.")
    match kind:
        case "fit":
            return fit_figure(fit, region)
        case "rates":
            return rates_figure(fit, region)
        case "path" if fit.summary.get("elimination"):
            return path_figure(fit.summary["elimination"])
        case "maps":
            return count_maps(fit)
        case "rate_maps" if fit.summary.get("field_rates"):
            return rate_maps(fit, fit.summary["field_rates"][0])
    raise InputError(
        f"This fit has no figure {kind!r}. There are 'fit' and 'rates'; 'path' after an "
        "elimination; 'maps' with boundaries; and 'rate_maps' with rate fields."
    )
