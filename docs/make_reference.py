"""Print docs/reference.md from the schema and the catalogue of parameters: `make reference`."""

import json
import typing

from pilchard.config import advising, model_file, population, sources, state_space, values, varying
from pilchard.config import egg_survey_file as eggs
from pilchard.config import harvest_rules as rules
from pilchard.config.production import EarlyYears, Production
from pilchard.config.sections import Section
from pilchard.priors.catalogue import CATALOGUE
from pilchard.priors.declarations import KEYS, Prior

TABLES = {
    "Top level": model_file.ModelFile,
    "`[data]`": model_file.Data,
    "`[units]`": model_file.Units,
    "`[production]`": Production,
    "`[production.early]`": EarlyYears,
    "`[seasons]`": population.Seasons,
    "`[outside]`": population.Outside,
    "An *At age* value that follows a covariate": values.CovariateSchedule,
    "`[biology]`": population.Biology,
    "`[biology.lorenzen]`": population.Lorenzen,
    "`[recruitment]`": population.Recruitment,
    "`[recruitment.covariates.NAME]`": population.Effect,
    "`[recruitment.deviations]`": population.RecruitmentDeviations,
    "`[recruitment.late]`": population.LateRecruitment,
    "`[initial]`": population.Initial,
    "Each of `initial.fishing`": population.EquilibriumFishing,
    "`[survival]`": state_space.Survival,
    "`[mortality]`": state_space.Deviations,
    "`[fleets.NAME]`": sources.Fleet,
    "`[fleets.NAME.discards]`": sources.Discards,
    "`[fleets.NAME.f_at_age]`": state_space.FAtAge,
    "`[fleets.NAME.numbers_at_age]`": sources.CatchNumbers,
    "Each of its `multipliers`": state_space.Multiplier,
    "`[surveys.NAME]`": sources.Survey,
    "`[surveys.NAME.numbers_at_age]`": sources.SurveyNumbers,
    "`[surveys.NAME.catchability_deviations]`": state_space.CatchabilityDeviations,
    "`selectivity` of a fleet or survey": sources.Selectivity,
    "Each of `selectivity.blocks`": sources.Block,
    "`selectivity.semi_parametric`": state_space.SemiParametric,
    "`composition` of a fleet, its discards or a survey": sources.Composition,
    "`[varying.NAME]`": varying.Varying,
    "`[varying.NAME.deviations]`": varying.ParameterDeviations,
    "`[ballpark_f]`": model_file.BallparkF,
    "`[egg_survey]`": model_file.EggSurveyLink,
    "`[reporting]`": advising.Reporting,
    "`[harvest_rule]`": rules.HarvestRule,
    "`[harvest_rule.fraction]`": rules.CovariateFraction,
    "`[harvest_rule.buffer]`": rules.SigmaBuffer,
    "Each of `harvest_rule.caps`": rules.Cap,
    "`[advice]`": advising.Advice,
    "`[advice.agreed]`": advising.AgreedPoints,
    "`[advice.long_term]`": advising.LongTerm,
    "`[advice.reference_years]`": advising.ReferenceYears,
    "`[comparison]`": advising.Comparison,
    "`[sampling]`": model_file.Sampling,
    "`[scenarios.NAME]`": model_file.Scenario,
}

EGG_TABLES = {
    "Top level of an egg survey": eggs.EggSurveyFile,
    "Its `[data]`": eggs.EggData,
    "Its `[eggs]`": eggs.EggSettings,
}

MODEL = """# Model, egg-survey and priors files

<!-- Written by `make reference`. Edit the schema or docs/make_reference.py, not this page. -->

## The model file

A key marked *At age* takes one number, a list with a value for each age, the name of a
[table](data.md), or [a function of a covariate](#an-at-age-value-that-follows-a-covariate).
One marked *By year* takes one number, steps such as `{ 1982 = 0.3, 2000 = 0.4 }`
that each hold until the next, or the name of a table of `year` and a value.
"""

PRIORS = """## The priors file

Each table fixes a parameter or gives it a distribution, on its natural scale. The most specific
table wins, and a list gives one value to each age, year, fleet or survey in turn:

```toml
[natural_mortality]
fixed = 0.4

[catchability]              # every survey...
distribution = "lognormal"
median = 0.01
log_sd = 10

[catchability.depm]         # ...but this one
distribution = "lognormal"
median = 0.8
cv = 0.3
reason = "The survey covers most of the stock."

[selectivity_at_age.spotter]
fixed = [1, 1, 0.59, 0.18, 0.03, 0]
```

A selectivity *curve* is named after its fleet or survey, or after its block. A *series* of age
compositions is named after its fleet or survey, or is `"FLEET discards"`. A *varying* parameter goes by the
name of its table under `[varying]`, and its blocks by their years, as in `[block_value.NAME.2014-2019]`. A
breakpoint of M at age 0.5 is named `0_5`, and a spline's knots are numbered from 1.
"""


def choices(annotation):
    if typing.get_origin(annotation) is typing.Literal:
        return list(typing.get_args(annotation))
    return [value for inner in typing.get_args(annotation) for value in choices(inner)]


def keys(section):
    yield "| Key | Default | Meaning |\n|---|---|---|"
    for name, field in section.model_fields.items():
        default = field.default_factory() if field.default_factory else field.default
        if field.is_required():
            shown = "required"
        elif default in (None, "", [], {}) or isinstance(default, Section):
            shown = ""
        else:
            shown = f"`{json.dumps(default)}`"
        options = ", ".join(f"`{json.dumps(value)}`" for value in choices(field.annotation))
        meaning = " ".join(field.description.split()) + (f" One of {options}." if options else "")
        yield f"| `{name}` | {shown} | {meaning} |"
    yield ""


def lines():
    yield MODEL
    for title, section in TABLES.items():
        yield f"### {title}\n"
        yield from keys(section)
    yield "## The egg-survey file\n"
    for title, section in EGG_TABLES.items():
        yield f"### {title}\n"
        yield from keys(section)
    yield PRIORS
    yield from keys(Prior)
    yield "| Distribution | Needs | May have |\n|---|---|---|"
    for name, (needed, allowed) in KEYS.items():
        yield f"| {name} | {', '.join(sorted(needed))} | {', '.join(sorted(allowed))} |"
    yield "\n### Parameters\n"
    yield "`pilchard check` lists those that a model has. An egg survey's catchability has no default.\n"
    yield "| Parameter | One for each | Meaning | Default |\n|---|---|---|---|"
    for name, parameter in CATALOGUE.items():
        default = parameter.default.describe() if parameter.default else "required"
        if name.endswith("midpoint"):
            default = "a normal over the range of ages"
        if name in ("intrinsic_rate", "carrying_capacity"):
            default = "[see its page](surplus-production.md#priors)"
        per = ", ".join(parameter.per).replace("source", "fleet or survey")
        yield f"| `{name}` | {per} | {parameter.meaning} | {default} |"


if __name__ == "__main__":
    print("\n".join(lines()))
