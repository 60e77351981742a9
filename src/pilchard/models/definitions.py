"""What each reported quantity means in a model, for comparisons between models."""

from pilchard.config.model_file import ModelFile


def definitions(config: ModelFile) -> dict[str, tuple]:
    """The settings that must agree for two models' values of each quantity to be like for like."""
    reporting = config.reporting
    biology = config.biology
    unit = config.units.biomass
    return {
        "biomass": (
            unit,
            "exploitable" if config.production else reporting.biomass_from_age or config.ages[0],
            reporting.biomass_time,
            reporting.biomass_area,
        ),
        "ssb": (
            unit,
            biology.spawning_time,
            biology.spawning_f_fraction,
            biology.spawning_m_fraction,
            biology.maturity,
            biology.spawning_weight or biology.weight,
        ),
        "recruitment": (config.units.numbers, config.ages[0], config.dynamics),
        "f": (reporting.f_ages or config.ages, reporting.f_weighting),
        "harvest_guideline": (unit,),
    }
