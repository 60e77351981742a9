"""The XML file of ICES's Stock Assessment Graphs (SAG)."""

from typing import Any, Literal
from xml.etree import ElementTree

import numpy as np
from pydantic import Field

from pilchard.config.sections import Section
from pilchard.config.stock_units import FISH
from pilchard.errors import bad_input, suggest
from pilchard.reports.results import Results
from pilchard.tables.units import KILOGRAMS, standard_unit

SCHEMA = {
    "xmlns:xsi": "http://www.w3.org/2001/XMLSchema-instance",
    "xsi:noNamespaceSchemaLocation": "ICES_Standard_Graphs.xsd",
}
# Anything but the control characters that XML cannot hold.
TEXT = r"^[^\x00-\x1f]+$"


class Submission(Section):
    stock_code: str = Field(pattern=TEXT)
    contact: str = Field(pattern=TEXT)
    assessment_year: int | None = None
    category: str | None = Field(None, pattern=TEXT)
    purpose: Literal["Advice", "Bench", "InitAdvice"] = "Advice"
    model_type: str = Field("A", pattern=TEXT)
    model_name: str = Field("Pilchard", pattern=TEXT)


def _factors(results: Results) -> tuple[float, float]:
    """To tonnes, and to thousands of fish."""
    units = results.config.units
    for key, name, known in (
        ("biomass", standard_unit(units.biomass), KILOGRAMS),
        ("numbers", units.numbers, FISH),
    ):
        if name not in known:
            problem = f"ICES needs tonnes and thousands, and '{name}' cannot be converted."
            raise bad_input(
                results.inputs.name, f"key units.{key}", f"{problem} {suggest(name, known)}"
            )
    return KILOGRAMS[standard_unit(units.biomass)] / 1000, FISH[units.numbers] / 1000


def _stock_fields(
    results: Results, given: Submission, tonnes: float, recruits: bool
) -> dict[str, Any]:
    """In the order of ICES's schema. Only agreed reference points are official, so only they are written."""
    config, agreed = results.config, results.config.advice.agreed
    biomass = {
        "MSYBtrigger": agreed.btrigger,
        "Blim": config.advice.stated_limit,
        "Bpa": agreed.bpa,
    }
    biomass = {name: value and value * tonnes for name, value in biomass.items()}
    return {
        "StockCode": given.stock_code,
        "AssessmentYear": given.assessment_year or results.fitted.f_year + 1,
        "StockCategory": given.category or (2 if config.production else 1),
        "MSYBtrigger": biomass.pop("MSYBtrigger"),
        "FMSY": agreed.fmsy,
        **biomass,
        "Flim": agreed.flim,
        "Fpa": agreed.fpa,
        "Fage": None
        if config.production
        else "{}-{}".format(*config.reporting.f_ages or config.ages),
        "CatchesLandingsUnits": "t",
        "ConfidenceIntervalDefinition": None if results.at_mode and not results.errors else "95%",
        "RecruitmentAge": config.ages[0] if recruits else None,
        "RecruitmentUnits": "NE3" if recruits else None,
        "FishingPressureDescription": "Harvest rate" if config.production else "F",
        "StockSizeDescription": "Biomass" if config.production else "SSB",
        "StockSizeUnits": "t",
        "NameSystemProducedFile": "Pilchard",
        "ContactPerson": given.contact,
        "Purpose": given.purpose,
        "ModelType": given.model_type,
        "ModelName": given.model_name,
    }


def _add(parent: ElementTree.Element, fields: dict[str, Any]) -> None:
    for name, value in fields.items():
        if isinstance(value, float):
            value = np.format_float_positional(value, 7, fractional=False, trim="-")
        if value not in (None, "nan"):
            ElementTree.SubElement(parent, name).text = str(value)


def standard_graphs(results: Results, given: Submission) -> bytes:
    config, (tonnes, thousands) = results.config, _factors(results)
    recruits = not config.production and config.dynamics == "numbers"
    root = ElementTree.Element("Assessment", SCHEMA)
    if not results.verdict.converged:
        root.append(ElementTree.Comment(" NOT CONVERGED: do not use these results for advice. "))
    _add(root, _stock_fields(results, given, tonnes, recruits))
    series = {"Recruitment": ("recruitment", thousands)} if recruits else {}
    series |= {"StockSize": ("biomass", tonnes)} if config.production else {}
    series |= (
        {} if config.production else {"TBiomass": ("biomass", tonnes), "StockSize": ("ssb", tonnes)}
    )
    discarding = any(fleet.discards for fleet in config.fleets.values())

    def bounded(row: Any, field: str, name: str, factor: float) -> dict[str, float]:
        ends = {f"Low_{field}": f"{name}_lower", field: name, f"High_{field}": f"{name}_upper"}
        return {key: row[column] * factor for key, column in ends.items()}

    for row in results.by_year.summary.to_dict("records"):
        fields = {"Year": row["year"]}
        for field, (name, factor) in series.items():
            fields |= bounded(row, field, name, factor)
        fields["Catches"] = row["catch"] * tonnes
        if discarding:
            fields |= {"Landings": row["landings"] * tonnes, "Discards": row["discards"] * tonnes}
        if row["year"] <= results.fitted.f_year:
            fields |= bounded(row, "FishingPressure", "f", 1.0)
        _add(ElementTree.SubElement(root, "Fish_Data"), fields)
    ElementTree.indent(root)
    return bytes(ElementTree.tostring(root, "utf-8", xml_declaration=True)) + b"\n"
