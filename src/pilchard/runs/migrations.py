"""Bring a run that an earlier release saved up to the present format, in memory."""

import xarray as xr

from pilchard.runs.storage import assessment_of, parameter_draws, record, recorded, store_rows


def from_format_1(run: xr.DataTree) -> None:
    """Format 1 saved parameters but not the schedules that they gave, nor the rows of observations.

    It also had no bias correction of the first year's numbers, which a refit must then leave out too.
    """
    run.attrs["migrated_from"] = 1
    if run.attrs["kind"] != "assessment":
        return
    for group in run.subtree:
        if "model" in group.attrs:
            model = recorded(group, "model")
            model["initial"].setdefault("bias_correction", False)
            record(group, model=model)
    assessment, posterior = assessment_of(run), run["posterior"].to_dataset()
    structure, data = assessment.structure, assessment.data
    draws = {dim: posterior[dim] for dim in ("chain", "draw")}

    def parameter(name: str, *member: str, absent: float = 0.0) -> xr.DataArray:
        if (
            prior := assessment.priors.get(name, {}).get(member)
        ) is None or prior.fixed is not None:
            return xr.DataArray(absent if prior is None else prior.fixed)
        values = parameter_draws(posterior, assessment, name, *member)
        return xr.DataArray(values.reshape(posterior.sizes["chain"], -1), draws)

    def each(name: str, dim: str, members: dict[str, str]) -> xr.DataArray:
        values = xr.broadcast(*(parameter(name, member) for member in members.values()))
        return xr.concat(values, xr.DataArray(list(members), dims=dim, name=dim)).transpose(
            ..., dim
        )

    recruitment, natural = structure.recruitment, parameter(structure.mortality.scale)
    level = recruitment.scale.replace("ssb", "recruitment")
    realised = {
        "natural_mortality_at_age": natural * data["natural_mortality"] - parameter("growth_rate"),
        "curve_steepness": parameter("steepness", absent=1)
        * parameter("ricker_steepness", absent=1),
        **{
            f"curve_{key}": parameter(name) if name in assessment.priors else posterior[name]
            for key, name in (("recruits", level), ("ssb", "unfished_ssb"))
        },
        **recruitment.continuation(
            parameter("recruitment_sd"),
            parameter("recruitment_autocorrelation"),
            posterior["recruitment_deviation"].isel(recruitment_year=-1, drop=True),
        ),
    }
    if names := list(recruitment.covariates):
        realised["curve_effect"] = each(
            "recruitment_effect", "covariate", dict(zip(names, names, strict=True))
        )
    if structure.mortality.two_areas:
        realised["emigration_at_age"] = parameter("emigration_rate") * data["emigration"]
        realised["share_outside"] = parameter("outside_recruitment") * data["outside_recruitment"]
    # Selectivity could only be a random walk, which continues from its recent mean and needs no state.
    if walks := {
        name: own.parent for name, own in structure.selectivity.own.items() if own.variation
    }:
        sd = realised["future_selectivity_sd"] = each(
            "selectivity_step_sd", "varying_source", walks
        )
        zeros = realised["future_selectivity_rho"] = xr.zeros_like(
            sd["varying_source"], dtype=float
        )
        realised["selectivity_state"] = realised["selectivity_curve"] = zeros * data["age"]
    run["realised"] = xr.Dataset(realised)
    store_rows(run, assessment)
