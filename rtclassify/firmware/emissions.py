"""A model's terms as tables: first those that decide, then those that only tell a misfit."""

from typing import NamedTuple

from rtclassify.emissions.network import Network
from rtclassify.firmware.densities import add_distribution, work_floats
from rtclassify.firmware.ensembles import add_ensemble
from rtclassify.firmware.tables import Tables
from rtclassify.model.model import Model


class Used(NamedTuple):
    families: set[str]
    activations: set[str]


def add_emissions(model: Model, tables: Tables) -> Used:
    states, families = len(model.states), set[str]()
    members = [member for term in model.emissions if term.classifier for member in term.classifier.members]
    networks = [member for member in members if isinstance(member, Network)]
    widest = max((len(layer.biases) for network in networks for layer in network.layers), default=0)
    for term in model.step_terms:
        columns, first_floor = list(map(model.feature_names.index, term.features)), tables.count("floors")
        for name, column in zip(term.features, columns, strict=True):
            if (floor := term.floor_of(name)) is not None:
                tables.add("floors", name, value=float(floor), feature=column)
        if term.classifier:
            first = add_ensemble(term.classifier, len(columns), tables)
            tables.need_scratch(2 * states + 2 * len(columns) + max(2 * widest, states))
        else:
            first = tables.count("distributions")
            families.update(*(add_distribution(each, tables) for each in term.by_state))
            tables.need_scratch(2 * states + work_floats(len(columns)))
        tables.add(
            "terms",
            first_feature=tables.extend("term_features", columns),
            features=len(columns),
            first_floor=first_floor,
            floors=tables.count("floors") - first_floor,
            first=first,
            distributions=len(term.by_state),
        )
    tables.sizes |= {
        "TERMS": len(model.emissions),
        "MONITORS": len(model.misfit.emissions) if model.misfit else 0,
        "AGAINST": len(model.misfit.against) if model.misfit else 0,
        "FLOORS": tables.count("floors"),
        "ENSEMBLES": tables.count("ensembles"),
        "WIDEST_LAYER": widest,
        "SMALL_WEIGHTS": tables.count("small_weights"),
        "TREES": tables.count("roots"),
    }
    return Used(families, {network.activation for network in networks})
